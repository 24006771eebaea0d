// Package jsonval converts between JSON text and Go values without rounding integers.
//
// A decoded value is nil, a bool, a string, an int64, a float64, a []any or a map[string]any.
// An integer outside the range of int64 is an encoding/json.Number.
package jsonval

import (
	"bytes"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is how many objects and lists may lie inside one another.
const MaxDepth = 32

// ErrTooDeep reports a value past MaxDepth.
var ErrTooDeep = fmt.Errorf("past the limit of %d levels of nesting", MaxDepth)

var errNotObject = errors.New("not a JSON object")

// Encode returns v as JSON with sorted keys. Invalid UTF-8 is an error,
// because replacing it could turn two ids into one.
func Encode(v any) ([]byte, error) { return json.Marshal(v, encoding) }

var encoding = json.JoinOptions(
	json.Deterministic(true),
	json.FormatNilSliceAsNull(true),
	json.FormatNilMapAsNull(true),
	json.WithMarshalers(json.MarshalFunc(func(n stdjson.Number) ([]byte, error) { return stdjson.Marshal(n) })),
)

// Indent returns v as JSON for people to read.
func Indent(v any) (string, error) {
	data, err := Encode(v)
	if err != nil {
		return "", err
	}
	var out bytes.Buffer
	err = stdjson.Indent(&out, data, "", "  ")
	return out.String(), err
}

// Normalize returns what v would be after a trip through JSON.
func Normalize(v any) (any, error) {
	data, err := Encode(v)
	if err != nil {
		return nil, err
	}
	return Decode(data)
}

// Decode returns the one value in data. An error gives the line and column.
func Decode(data []byte) (v any, err error) {
	err = read(data, func(d *decoder) (err error) {
		v, err = d.value()
		return err
	})
	return v, err
}

// DecodeFields calls field with each member of the one object in data.
func DecodeFields(data []byte, field func(key string, value any)) error {
	return read(data, func(d *decoder) error {
		if d.PeekKind() != '{' {
			return errNotObject
		}
		return d.members(func(key string, value any) error {
			field(key, value)
			return nil
		})
	})
}

// DecodeInto is json.Unmarshal, with values of type any decoded as by Decode.
func DecodeInto(data []byte, dst any) error {
	if _, err := Decode(data); err != nil {
		return err
	}
	return json.Unmarshal(data, dst, json.WithUnmarshalers(json.UnmarshalFunc(func(raw []byte, v *any) (err error) {
		*v, err = Decode(raw)
		return err
	})))
}

type decoder struct {
	jsontext.Decoder
	input bytes.Buffer
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// The decoder finds duplicate keys in the map that it builds anyway, which is quicker.
var allowDuplicates = jsontext.AllowDuplicateNames(true)

func read(data []byte, parse func(*decoder) error) error {
	d := decoders.Get().(*decoder)
	defer decoders.Put(d)
	d.input = *bytes.NewBuffer(data)
	d.Reset(&d.input, allowDuplicates)

	err := parse(d)
	if err == nil && len(bytes.TrimLeft(data[d.InputOffset():], " \t\r\n")) > 0 {
		err = errors.New("more text after the value")
	}
	if err == nil {
		return nil
	}
	offset := d.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset, err = syntax.ByteOffset, syntax.Err
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	before := data[:min(int(offset), len(data))]
	line, column := 1+bytes.Count(before, []byte("\n")), len(before)-bytes.LastIndexByte(before, '\n')
	return fmt.Errorf("line %d, column %d: %w", line, column, err)
}

func (d *decoder) value() (any, error) {
	switch d.PeekKind() {
	case '{':
		return d.object()
	case '[':
		return d.list()
	case '0':
		text, err := d.ReadValue()
		if err != nil {
			return nil, err
		}
		return number(text)
	}
	token, err := d.ReadToken()
	switch {
	case err != nil:
		return nil, err
	case token.Kind() == '"':
		return token.String(), nil
	case token.Kind() == 'n':
		return nil, nil
	}
	return token.Kind() == 't', nil
}

func number(text []byte) (any, error) {
	if bytes.ContainsAny(text, ".eE") {
		return strconv.ParseFloat(string(text), 64)
	}
	if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
		return n, nil
	}
	return stdjson.Number(text), nil
}

// enter consumes the bracket that opens an object or a list.
func (d *decoder) enter() error {
	if d.StackDepth() >= MaxDepth {
		return ErrTooDeep
	}
	_, err := d.ReadToken()
	return err
}

func (d *decoder) list() ([]any, error) {
	if err := d.enter(); err != nil {
		return nil, err
	}
	list := make([]any, 0, 4)
	for d.PeekKind() != ']' {
		v, err := d.value()
		if err != nil {
			return nil, err
		}
		list = append(list, v)
	}
	_, err := d.ReadToken()
	return list, err
}

func (d *decoder) object() (map[string]any, error) {
	object := map[string]any{}
	return object, d.members(func(key string, value any) error {
		size := len(object)
		if object[key] = value; len(object) == size {
			return fmt.Errorf("duplicate key %q", key)
		}
		return nil
	})
}

func (d *decoder) members(member func(key string, value any) error) error {
	if err := d.enter(); err != nil {
		return err
	}
	for {
		token, err := d.ReadToken()
		if err != nil || token.Kind() == '}' {
			return err
		}
		key := token.String()
		value, err := d.value()
		if err != nil {
			return err
		}
		if err := member(key, value); err != nil {
			return err
		}
	}
}
