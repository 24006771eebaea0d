// Package jsonval converts between JSON text and Go values without rounding integers.
//
// A decoded value is nil, a bool, a string, an int64, a float64, a []any or a map[string]any.
// An integer outside the range of int64 is an encoding/json.Number.
package jsonval

import (
	"bytes"
	stdjson "encoding/json"

	"github.com/go-json-experiment/json"
)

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
