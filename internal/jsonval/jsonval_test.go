package jsonval_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/jsonval"
)

func TestIntegersKeepEveryBit(t *testing.T) {
	got, err := jsonval.Normalize([]any{int64(math.MinInt64), int64(9007199254740993), uint64(math.MaxUint64), 1.5})
	require.NoError(t, err)
	want := []any{int64(math.MinInt64), int64(9007199254740993), json.Number("18446744073709551615"), 1.5}
	assert.Equal(t, want, got)

	again, err := jsonval.Normalize(got)
	require.NoError(t, err)
	assert.Equal(t, want, again)
}

func TestErrorsSayWhere(t *testing.T) {
	for text, want := range map[string]string{
		"":                  "line 1, column 1: unexpected EOF",
		"{\n  \"a\": nope}": "line 2, column 9: invalid character",
		`{"a":1,"a":2}`:     `duplicate key "a"`,
		`{} x`:              "more text after the value",
		`[1}`:               "invalid character",
		`{"a":}`:            "line 1",
		`1e999`:             "out of range",
	} {
		_, err := jsonval.Decode([]byte(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range []string{`{"a":[1,2.5,null,true,"é"]}`, `]`, `{"a"}`, `-0`, `{"\"" : "a\\", "" : ""}`, strings.Repeat("[", 40)} {
		f.Add([]byte(s))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := jsonval.Decode(data)
		if err != nil {
			return
		}
		if json.Unmarshal(data, new(any)) != nil {
			require.True(t, json.Valid(data))
			return // an integer too large for a float
		}
		again, err := json.Marshal(v)
		require.NoError(t, err)
		require.JSONEq(t, string(data), string(again), "encoding/json reads the same")
		_, err = jsonval.Normalize(v)
		require.NoError(t, err)
	})
}
