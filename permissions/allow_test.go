package permissions_test

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
)

func actor(t testing.TB, text string) (a permissions.Actor) {
	require.NoError(t, json.Unmarshal([]byte(text), &a))
	return a
}

func block(t *testing.T, text string) permissions.Block {
	b, err := permissions.ParseBlock([]byte(text))
	require.NoError(t, err)
	return b
}

func TestBlocksAgreeWithDatasette(t *testing.T) {
	type row struct {
		Actor   permissions.Actor
		Allow   json.RawMessage
		Matches bool
	}
	for _, r := range testkit.Rows[row](t, "testdata/allow.jsonl", 300) {
		assert.Equal(t, r.Matches, block(t, string(r.Allow)).Admits(r.Actor), "%v against %s", r.Actor, r.Allow)
	}
}

func TestBlocksAreStricterThanDatasettes(t *testing.T) {
	for _, c := range [][2]string{
		{`{"id": null}`, `{"id": "*"}`},
		{`{"id": [null]}`, `{"id": [null]}`},
		{`{"id": 1}`, `{"id": true}`},
		{`{"id": false}`, `{"id": 0}`},
		{`{"unauthenticated": true}`, `{"unauthenticated": true}`},
		{`{"unauthenticated": false}`, `{"unauthenticated": false}`},
		{`{"id": 1180591620717411303425}`, `{"id": 1180591620717411303424}`},
	} {
		assert.False(t, block(t, c[1]).Admits(actor(t, c[0])), c)
	}
}

func TestUnsetBlockAdmitsNoOne(t *testing.T) {
	fromNil, err := permissions.Allow(nil).Block()
	require.NoError(t, err)
	for _, b := range []permissions.Block{{}, fromNil} {
		assert.False(t, b.Admits(nil))
		assert.False(t, b.Admits(permissions.Actor{"id": "root"}))
	}
}

func TestBlockOfTheWrongShapeIsAnError(t *testing.T) {
	for _, text := range []string{`"root"`, `["root"]`, `1`, `{"id": {"a": 1}}`, `{"id": [["a"]]}`, `{`} {
		_, err := permissions.ParseBlock([]byte(text))
		assert.Error(t, err, text)
	}
}

func TestGoValuesDecideAsAfterATripThroughJSON(t *testing.T) {
	type (
		name  string
		level uint8
	)
	text := "ann"
	values := []any{
		7, int64(7), uint16(7), level(7), 7.0, float32(7.5), json.Number("7"), uint64(math.MaxUint64), float64(1 << 60), 1e30,
		name("ann"), &text, []string{"ann"}, []name{"ann"}, [1]int{7}, []any{level(7)},
		[]string(nil), []any(nil), map[string]any(nil), (*string)(nil), []string{}, struct{}{},
	}
	for _, wanted := range []string{`7`, `"7"`, `7.5`, `"ann"`, `"*"`, `18446744073709551615`, `1152921504606847000`, `1e30`} {
		b, matches := block(t, `{"id": `+wanted+`}`), 0
		for _, v := range values {
			built := permissions.Actor{"id": v}
			data, err := json.Marshal(built)
			require.NoError(t, err)
			tripped := actor(t, string(data))
			assert.Equal(t, b.Admits(tripped), b.Admits(built), "%#v against %s", v, wanted)
			assert.Equal(t, tripped.ID(), built.ID())
			if b.Admits(built) {
				matches++
			}
		}
		assert.Equal(t, wanted != `"7"`, matches > 0, wanted)
	}
}

func TestNearMiss(t *testing.T) {
	for _, c := range [][3]string{
		{`{"id": 7}`, `{"id": "7"}`, `for id the actor has 7 and the block "7", which differ only by type`},
		{`{"id": ["7"]}`, `{"id": [1, 7]}`, `for id the actor has "7" and the block 7, which differ only by type`},
		{`{"staff": 1}`, `{"staff": true}`, `for staff the actor has 1 and the block true, which differ only by type`},
		{`{"id": "Ann"}`, `{"id": "ann"}`, `for id the actor has "Ann" and the block "ann", which differ only by letter case`},
		{`{"ID": "ann"}`, `{"id": "ann"}`, `the actor has the key "ID" and the block "id", which differ only by letter case`},
		{`{"id": "bo"}`, `{"id": "ann"}`, ``},
		{`null`, `{"id": ""}`, ``},
	} {
		assert.Equal(t, c[2], block(t, c[1]).NearMiss(actor(t, c[0])))
	}
}

func TestActorIDAndName(t *testing.T) {
	for text, want := range map[string][2]string{
		`null`:                      {"", ""},
		`{"id": 9007199254740993}`:  {"9007199254740993", "9007199254740993"},
		`{"id": 7.0, "login": "l"}`: {"7", "l"},
		`{"id": ["ann"]}`:           {"", ""},
		`{"id": true, "display": "", "name": "n", "username": "u"}`: {"", "n"},
	} {
		a := actor(t, text)
		assert.Equal(t, want, [2]string{a.ID(), a.Name()}, text)
	}
}
