package jsonval

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// nested returns a payload of that many levels.
func nested(levels int, open, end string) string {
	return `{"a":` + strings.Repeat(open, levels-1) + "1" + strings.Repeat(end, levels-1) + "}"
}

var (
	plainPayloads = []string{
		`{"a":{"id":"zoë","roles":["staff","editor"]},"dsid":"GNd2xkzIAAB0ZXN0aW5n","e":"BxIfho"}`,
		`{"a":7,"t":1790000000,"d":null,"_r":{"a":[],"d":{},"r":{"docs":{"t":["vi"]}}}}`,
		`{"":""}`, `{"a":1,"a":2}`, `{"a":[true,false,0,999999999999999999]}`,
		nested(MaxDepth, "[", "]"), nested(MaxDepth, `{"a":`, "}"),
	}
	unusualPayloads = []string{
		`{}`, ` {"a":1}`, `{"a":1} `, `{"a":-1}`, `{"a": 1}`, `{"a":1 }`, `{"\u0061":1}`, `{"a":"\""}`, `{"a":"\ud83d\ude00"}`, `{"a":"\\ud83d"}`,
		`{"a":-0}`, `{"a":1.0}`, `{"a":1e3}`, `{"a":9223372036854775807}`, `{"a":9223372036854775808}`,
	}
	badPayloads = []string{
		``, `[]`, `null`, `{`, `{"a":1}}`, `{"a":{}`, `{"a":1}{}`, `{,}`, `{"a"}`, `{"a":}`, `{"a":1,}`, `{"a":1"b":2}`, `{"a":1]`, `{"a`, `{a:1}`,
		`{"a":[1,]}`, `{"a":[,1]}`, `{"a":[1}}`, `{"a":["x""y"]}`, `{"a":01}`, `{"a":-01}`, `{"a":+1}`, `{"a":-}`, `{"a":1e999}`,
		`{"a":truex}`, `{"a":{"id":1,"id":1}}`, `{"a":{"id":1,"\u0069d":2}}`, "{\"a\":\"\n\"}", "{\"a\":\"\xff\"}", "{\"\xff\":1}",
		`{"a":"\ud83d"}`, nested(MaxDepth+1, "[", "]"), nested(MaxDepth+1, `{"a":`, "}"),
	}
)

func TestFastPathTakesOnlyPlainPayloads(t *testing.T) {
	check := func(payloads []string, wantFast, wantValid bool) {
		for _, text := range payloads {
			assert.Equal(t, wantFast, plainFields(text, func(string, Value) {}), text)
			err := DecodeFields(text, func(string, Value) {})
			assert.Equal(t, wantValid, err == nil, text)
		}
	}
	check(plainPayloads, true, true)
	check(unusualPayloads, false, true)
	check(badPayloads, false, false)
}

// calls records all that a caller of DecodeFields can learn.
type calls [][]any

func (c *calls) record(key string, v Value) {
	n, isInt := v.Int()
	*c = append(*c, []any{key, v.Any(), v.Text(), n, isInt, v.IsNull()})
}

// FuzzFastPath checks that whatever the fast path takes, encoding/json takes too, and reads alike.
// Where it gives up on a valid payload, the standard path must repeat the calls that it had made.
func FuzzFastPath(f *testing.F) {
	for _, text := range slices.Concat(plainPayloads, unusualPayloads, badPayloads) {
		f.Add(text)
	}
	f.Add(`{"a":1,"b":1.5}`)
	f.Fuzz(func(t *testing.T, text string) {
		fast, standard := calls{}, calls{}
		taken := plainFields(text, fast.record)
		err := standardFields([]byte(text), standard.record)
		if taken {
			require.NoError(t, err)
			require.Equal(t, standard, fast)
		} else if err == nil {
			require.Equal(t, standard[:min(len(fast), len(standard))], fast)
		}
	})
}
