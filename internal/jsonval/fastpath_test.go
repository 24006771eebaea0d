package jsonval

import (
	"reflect"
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
		`{}`, `{"":""}`, `{"a":1,"a":2}`, `{"a":[true,false,0,-9223372036854775808,9223372036854775807]}`,
		nested(MaxDepth, "[", "]"), nested(MaxDepth, `{"a":`, "}"),
	}
	unusualPayloads = []string{
		` {}`, `{} `, `{"a": 1}`, `{"a":1 }`, `{"\u0061":1}`, `{"a":"\""}`, `{"a":"\ud83d\ude00"}`, `{"a":"\\ud83d"}`,
		`{"a":-0}`, `{"a":1.0}`, `{"a":1e3}`, `{"a":9223372036854775808}`,
	}
	badPayloads = []string{
		``, `[]`, `null`, `{`, `{}}`, `{}{}`, `{,}`, `{"a"}`, `{"a":}`, `{"a":1,}`, `{"a":1"b":2}`, `{"a":1]`, `{"a`, `{a:1}`,
		`{"a":[1,]}`, `{"a":[,1]}`, `{"a":[1}}`, `{"a":["x""y"]}`, `{"a":01}`, `{"a":-01}`, `{"a":+1}`, `{"a":-}`, `{"a":1e999}`,
		`{"a":truex}`, `{"a":{"id":1,"id":1}}`, `{"a":{"id":1,"\u0069d":2}}`, "{\"a\":\"\n\"}", "{\"a\":\"\xff\"}", "{\"\xff\":1}",
		`{"a":"\ud83d"}`, nested(MaxDepth+1, "[", "]"), nested(MaxDepth+1, `{"a":`, "}"),
	}
)

func TestFastPathTakesOnlyPlainPayloads(t *testing.T) {
	check := func(payloads []string, wantFast, wantValid bool) {
		for _, text := range payloads {
			_, fast := plainMembers(text, nil)
			assert.Equal(t, wantFast, fast, text)
			err := DecodeFields([]byte(text), func(string, Value) { assert.True(t, wantValid, text) })
			assert.Equal(t, wantValid, err == nil, text)
		}
	}
	check(plainPayloads, true, true)
	check(unusualPayloads, false, true)
	check(badPayloads, false, false)
}

// FuzzFastPath checks that whatever the fast path takes, encoding/json takes too, and reads alike.
func FuzzFastPath(f *testing.F) {
	for _, payloads := range [][]string{plainPayloads, unusualPayloads, badPayloads} {
		for _, text := range payloads {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		fast, ok := plainMembers(text, nil)
		if !ok {
			return
		}
		standard, err := standardMembers([]byte(text))
		require.NoError(t, err)
		if !reflect.DeepEqual(standard, fast) {
			t.Fatalf("the fast path read %+v, and encoding/json %+v", fast, standard)
		}
	})
}
