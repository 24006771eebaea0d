package jsonval

import (
	"encoding/json"
	"errors"
)

// DecodeFields calls field with each member of the one object in data, which is the payload of a
// credential whose signature has been checked. If that object repeats a key, field is called for
// each, so the last one wins, as it does in Datasette. After an error, field has not been called.
func DecodeFields(data []byte, field func(key string, value Value)) error {
	var room [8]member // on the stack, and enough for the kit's own payloads
	members, ok := plainMembers(string(data), room[:0])
	if !ok {
		var err error
		if members, err = standardMembers(data); err != nil {
			return err
		}
	}
	for _, m := range members {
		field(m.key, m.value)
	}
	return nil
}

type member struct {
	key   string
	value Value
}

func standardMembers(data []byte) ([]member, error) {
	d := newDecoder(data)
	if first, _ := d.token(); first != json.Delim('{') {
		return nil, errors.New("not a JSON object")
	}
	var members []member
	err := d.eachMember(func(key string, _ int) error {
		v, err := d.value(1)
		members = append(members, member{key, valueOf(v)})
		return err
	})
	if err != nil {
		return nil, err
	}
	return members, d.finish()
}

// A Value is one that was decoded, held so that a string or an integer costs no allocation.
type Value struct {
	kind    valueKind
	text    string
	integer int64
	other   any
}

// A valueKind says which field of a Value holds it.
type valueKind uint8

const (
	otherKind valueKind = iota
	textKind
	integerKind
)

func valueOf(v any) Value {
	switch v := v.(type) {
	case string:
		return Value{kind: textKind, text: v}
	case int64:
		return Value{kind: integerKind, integer: v}
	}
	return Value{other: v}
}

// Text returns the value if it is a string, and else "".
func (v Value) Text() string { return v.text }

// Int returns the value if it is an int64.
func (v Value) Int() (int64, bool) { return v.integer, v.kind == integerKind }

// IsNull reports whether the value is null.
func (v Value) IsNull() bool { return v.kind == otherKind && v.other == nil }

// Any returns the value, whatever it is.
func (v Value) Any() any {
	switch v.kind {
	case textKind:
		return v.text
	case integerKind:
		return v.integer
	default:
		return v.other
	}
}
