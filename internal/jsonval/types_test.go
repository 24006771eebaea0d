package jsonval_test

import (
	"encoding/json"
	"errors"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/jsonval"
)

type stamp struct {
	By    string `json:"by"`
	Count int    `json:"count"` // hidden by the order's own
}

type Note struct{ Text string }

type order struct {
	stamp
	*Note
	ID      string         `json:"id,omitempty"`
	Count   int8           `json:"count,omitempty"`
	Serial  *int64         `json:"serial,string"`
	Due     time.Time      `json:"due,omitzero"`
	Hash    [2]byte        `json:"hash"`
	Pair    [2]bool        `json:"pair"`
	Total   big.Int        `json:"total"`
	From    netip.Addr     `json:"from"`
	Sizes   map[int]string `json:"sizes,omitempty"`
	Extra   []any          `json:"extra"`
	Next    *order         `json:"next,omitempty"`
	Skipped string         `json:"-"`
}

// releasedOrder is what the last release wrote for the order below.
const releasedOrder = `{"by":"<zoë>","Text":"&","count":0,"serial":"7","hash":"AQI=","pair":[true,false],"total":5,` +
	`"from":"192.0.2.1","sizes":{"10":"a","9":"b"},"extra":[9007199254740993,{"n":1.5},null]}`

func TestGoTypesKeepTheFormThatWasReleased(t *testing.T) {
	want := order{
		stamp: stamp{By: "<zoë>"}, Note: &Note{"&"}, Serial: new(int64(7)), Hash: [2]byte{1, 2}, Pair: [2]bool{true, false},
		Total: *big.NewInt(5), From: netip.MustParseAddr("192.0.2.1"), Sizes: map[int]string{9: "b", 10: "a"},
		Extra: []any{int64(9007199254740993), map[string]any{"n": 1.5}, nil},
	}
	data, err := jsonval.Encode(want)
	require.NoError(t, err)
	assert.Equal(t, releasedOrder, string(data))

	var got order
	require.NoError(t, jsonval.DecodeStrict([]byte(releasedOrder), &got))
	assert.Equal(t, want, got)
}

type label struct{ text string }

func (l *label) MarshalText() ([]byte, error) { return []byte(l.text), nil }

func TestEncodeRefusesWhatWouldNotComeBackTheSame(t *testing.T) {
	type name string
	cycle := map[string]any{}
	cycle["again"] = cycle
	for want, values := range map[string][]any{
		"invalid UTF-8": {
			"\xff", name("\xff"), []string{"\xed\xa0\x80"}, map[string]int{"\xff": 1}, order{Note: &Note{"\xff"}},
			label{"\xff"}, map[label]int{{"\xff"}: 1}, json.RawMessage("\"\xff\""),
		},
		"surrogate":          {json.RawMessage(`"\ud83d"`)},
		"duplicate key":      {json.RawMessage(`{"a":1,"a":2}`), map[any]int{1: 1, "1": 2}},
		"cannot be a key":    {map[bool]int{true: 1}},
		"no exported fields": {errors.New("lost")},
		"time.Duration":      {time.Second},
		"unsupported":        {func() {}},
		"levels of nesting":  {cycle},
	} {
		for _, v := range values {
			_, err := jsonval.Encode(v)
			assert.ErrorContains(t, err, want, "%T", v)
		}
	}
	_, err := jsonval.Encode(order{ID: "\ufffd", Skipped: "\xff"})
	assert.NoError(t, err)
}

func TestAKeyMustBeExactlyAFieldsName(t *testing.T) {
	data := []byte("{\"id\": \"ann\",\n \"ID\": {\"id\": \"root\"}, \"Id\": \"root\"}")
	var lenient, strict order
	require.NoError(t, jsonval.DecodeInto(data, &lenient))
	assert.Equal(t, order{ID: "ann"}, lenient)
	require.EqualError(t, jsonval.DecodeStrict(data, &strict), `line 2, column 2: unknown key "ID"`)
	assert.Equal(t, order{ID: "ann"}, strict)
}

func TestNullClearsAField(t *testing.T) {
	got := order{ID: "ann", Count: 1, Due: time.Unix(1, 0), Next: &order{}}
	require.NoError(t, jsonval.DecodeInto([]byte(`{"id":null,"due":null,"next":null}`), &got))
	assert.Equal(t, order{Count: 1}, got)
}

func TestDecodeIntoSaysWhatItWantedAndWhere(t *testing.T) {
	for text, want := range map[string]string{
		`[]`:                       "line 1, column 1: want an object, not a list",
		"{\"next\": {\n\"id\":7}}": "line 2, column 6: want a string, not this number",
		`{"count":128}`:            "want a whole number that fits int8, not this number",
		`{"count":1.0}`:            "want a whole number",
		`{"count":"1"}`:            "not a string",
		`{"extra":{}}`:             "want a list, not an object",
		`{"pair":[true]}`:          "want a length of 2, not 1",
		`{"pair":[true,1]}`:        "want true or false",
		`{"hash":"AQID"}`:          "want a length of 2, not 3",
		`{"hash":"AQ\nI="}`:        "want bytes in base64",
		`{"hash":[1,2]}`:           "want a string, not a list",
		`{"serial":7}`:             "want a number in quotes",
		`{"sizes":{"null":""}}`:    "want a number in quotes",
		`{"due":"soon"}`:           "line 1, column 8: parsing time",
		`{"id":"a","id":"b"}`:      `line 1, column 11: duplicate key "id"`,
		`{"ignored":"\udc00"}`:     "line 1, column 13: half of a surrogate pair",
		`{"id":"\ud83d\u0041"}`:    "half of a surrogate pair",
		"{\"id\":\"\xff\"}":        "line 1, column 8: invalid UTF-8",
	} {
		assert.ErrorContains(t, jsonval.DecodeInto([]byte(text), &order{}), want, text)
	}
	assert.ErrorContains(t, jsonval.DecodeInto([]byte(`{}`), order{}), "want a pointer")
	assert.ErrorContains(t, jsonval.DecodeInto([]byte(`{}`), &label{}), "no exported fields")
	assert.ErrorContains(t, jsonval.DecodeInto([]byte(`{"by":""}`), &struct{ *stamp }{}), "not exported")
}

func TestNormalizeIsATripThroughJSONEvenWhereItTakesNone(t *testing.T) {
	type name string
	within := func(levels int, wrap func(any) any) (v any) {
		for range levels {
			v = wrap(v)
		}
		return v
	}
	list := func(v any) any { return []any{v} }
	object := func(v any) any { return map[string]any{"a": v} }
	for _, v := range []any{
		nil, true, int64(7), 7, 7.0, "ann", "\xff", name("zoë"), name(`a"\b`), name("\n"), name("\xff"),
		[]any(nil), []any{}, []any{"\xff", "a"}, map[string]any(nil), map[string]any{}, map[string]any{"\xff": nil}, map[string]any{"n": 7},
		within(jsonval.MaxDepth, list), within(jsonval.MaxDepth+1, list), within(jsonval.MaxDepth, object), within(jsonval.MaxDepth+1, object),
	} {
		var want any
		data, wantErr := jsonval.Encode(v)
		if wantErr == nil {
			want, wantErr = jsonval.Decode(data)
		}
		got, err := jsonval.Normalize(v)
		assert.Equal(t, wantErr, err)
		assert.Equal(t, want, got)
	}
}

func TestNormalizeMakesADeepCopy(t *testing.T) {
	list := []any{"vi"}
	object := map[string]any{"a": list}
	got, err := jsonval.Normalize(object)
	require.NoError(t, err)
	list[0], object["d"] = "ir", nil
	assert.Equal(t, map[string]any{"a": []any{"vi"}}, got)
}

func TestEveryCharacterComesBackTheSame(t *testing.T) {
	for r := range rune(0x100) {
		data, err := jsonval.Encode(string(r))
		require.NoError(t, err)
		var got string
		require.NoError(t, json.Unmarshal(data, &got))
		assert.Equal(t, string(r), got)
	}
}
