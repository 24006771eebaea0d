// Package jsonval converts between JSON text and Go values, more strictly than encoding/json does.
//
// Left to itself, encoding/json rounds large integers, lets the last of two equal keys win,
// ignores the letter case of keys, and replaces invalid UTF-8. Each of these could turn two ids
// into one. So this package walks objects and lists itself, and has encoding/json read and write
// the values in them.
//
// A decoded value is nil, a bool, a string, an int64, a float64, a []any or a map[string]any.
// An integer outside the range of int64 is an encoding/json.Number.
package jsonval

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"
)

// Indent returns v as JSON for people to read.
func Indent(v any) (string, error) {
	data, err := Encode(v)
	if err != nil {
		return "", err
	}
	var out bytes.Buffer
	err = json.Indent(&out, data, "", "  ")
	return out.String(), err
}

// Normalize returns what v would be after a trip through JSON. The result shares no memory that can change.
func Normalize(v any) (any, error) {
	if copied, ok := copyDecoded(v, 0); ok {
		return copied, nil
	}
	data, err := Encode(v)
	if err != nil {
		return nil, err
	}
	if isString := data[0] == '"'; isString && !bytes.ContainsRune(data, '\\') { // as an id of the app's own type
		return string(data[1 : len(data)-1]), nil
	}
	return Decode(data)
}

// copyDecoded copies v if the trip would not change it, as with the restrictions of a token.
func copyDecoded(v any, depth int) (copied any, ok bool) {
	switch typed := v.(type) {
	case nil, bool, int64:
		return v, true
	case string:
		return v, utf8.ValidString(typed)
	case []any:
		list := make([]any, len(typed))
		ok = typed != nil && depth < MaxDepth
		for i := 0; ok && i < len(typed); i++ {
			list[i], ok = copyDecoded(typed[i], depth+1)
		}
		return list, ok
	case map[string]any:
		if typed == nil || depth == MaxDepth {
			return nil, false
		}
		object := make(map[string]any, len(typed))
		for key, value := range typed {
			object[key], ok = copyDecoded(value, depth+1)
			if !ok || !utf8.ValidString(key) {
				return nil, false
			}
		}
		return object, true
	}
	return nil, false
}
