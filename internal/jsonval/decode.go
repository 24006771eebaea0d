package jsonval

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is how many objects and lists may lie inside one another.
const MaxDepth = 32

// ErrTooDeep reports a value past MaxDepth.
var ErrTooDeep = fmt.Errorf("past the limit of %d levels of nesting", MaxDepth)

// Decode returns the one value in data. An error gives the line and column.
func Decode(data []byte) (any, error) {
	d := newDecoder(data)
	v := d.value(d.next()).Any()
	if err := d.finish(); err != nil {
		return nil, err
	}
	return v, nil
}

// DecodeFields calls field with each member of the one object in data.
// After an error, what field was given must be thrown away.
func DecodeFields(data []byte, field func(key string, value Value)) error {
	d := newDecoder(data)
	if d.next().Kind() != '{' {
		d.fail(errors.New("not a JSON object"))
	}
	for key := d.next(); key.Kind() == '"'; key = d.next() {
		field(d.string(key), d.value(d.next()))
	}
	return d.finish()
}

// A Value is one that was decoded, held so that a string or an integer costs no allocation.
type Value struct {
	text    string
	integer int64
	kind    jsontext.Kind // '"' for text, '0' for integer, and else 0 for other
	other   any
}

// Text returns the value if it is a string, and else "".
func (v Value) Text() string { return v.text }

// Int returns the value if it is an int64.
func (v Value) Int() (int64, bool) { return v.integer, v.kind == '0' }

// IsNull reports whether the value is null.
func (v Value) IsNull() bool { return v.kind == 0 && v.other == nil }

// Any returns the value, whatever it is.
func (v Value) Any() any {
	switch v.kind {
	case '"':
		return v.text
	case '0':
		return v.integer
	default:
		return v.other
	}
}

// A decoder builds values from the tokens that jsontext has read and validated.
// After its first error it gives only invalid tokens, which ends every loop.
type decoder struct {
	tokens  jsontext.Decoder
	input   bytes.Buffer
	source  string // a copy of the input, of which decoded strings are slices
	escapes bool   // source has a backslash, so strings cannot simply be cut from it
	err     error
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// The decoder finds duplicate keys in the map that it builds anyway, which is quicker.
var allowDuplicates = jsontext.AllowDuplicateNames(true)

func newDecoder(data []byte) *decoder {
	d := decoders.Get().(*decoder)
	d.input, d.source, d.escapes, d.err = *bytes.NewBuffer(data), string(data), bytes.IndexByte(data, '\\') >= 0, nil
	d.tokens.Reset(&d.input, allowDuplicates)
	return d
}

func (d *decoder) finish() error {
	if strings.TrimLeft(d.source[d.tokens.InputOffset():], " \t\r\n") != "" {
		d.fail(errors.New("more text after the value"))
	}
	err := d.err
	decoders.Put(d)
	return err
}

func (d *decoder) fail(err error) {
	if d.err != nil {
		return
	}
	offset := d.tokens.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset, err = syntax.ByteOffset, syntax.Err
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	before := d.source[:min(int(offset), len(d.source))]
	d.err = fmt.Errorf("line %d, column %d: %w", 1+strings.Count(before, "\n"), len(before)-strings.LastIndexByte(before, '\n'), err)
}

func (d *decoder) next() jsontext.Token {
	if d.err != nil {
		return jsontext.Token{}
	}
	token, err := d.tokens.ReadToken()
	if err != nil {
		d.fail(err)
	}
	return token
}

// string returns the text of the string that was read last.
func (d *decoder) string(token jsontext.Token) string {
	if d.escapes {
		return token.String()
	}
	upToQuote := d.source[:d.tokens.InputOffset()-1]
	return upToQuote[strings.LastIndexByte(upToQuote, '"')+1:]
}

// value returns the value that starts with the token read last.
func (d *decoder) value(token jsontext.Token) Value {
	kind := token.Kind()
	if (kind == '{' || kind == '[') && d.tokens.StackDepth() > MaxDepth {
		d.fail(ErrTooDeep)
	}
	switch kind {
	case '"':
		return Value{kind: kind, text: d.string(token)}
	case '0':
		return d.number(token)
	case '{':
		return Value{other: d.object()}
	case '[':
		return Value{other: d.list()}
	case 't', 'f':
		return Value{other: kind == 't'}
	default:
		return Value{}
	}
}

func (d *decoder) number(token jsontext.Token) Value {
	if n, err := token.Int(); err == nil {
		return Value{kind: '0', integer: n}
	}
	text := token.String()
	if !strings.ContainsAny(text, ".eE") {
		return Value{other: json.Number(text)}
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		d.fail(err)
	}
	return Value{other: f}
}

func (d *decoder) list() []any {
	list := make([]any, 0, 2)
	for token := d.next(); token.Kind() != ']' && d.err == nil; token = d.next() {
		list = append(list, d.value(token).Any())
	}
	return list
}

func (d *decoder) object() map[string]any {
	object := map[string]any{}
	for token := d.next(); token.Kind() == '"'; token = d.next() {
		key, size := d.string(token), len(object)
		if object[key] = d.value(d.next()).Any(); len(object) == size {
			d.fail(fmt.Errorf("duplicate key %q", key))
		}
	}
	return object
}
