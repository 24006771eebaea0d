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

// Normalize returns what v would be after a trip through JSON.
func Normalize(v any) (any, error) {
	data, err := Encode(v)
	if err != nil {
		return nil, err
	}
	return Decode(data)
}
