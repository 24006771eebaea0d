package permissions_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
)

var restrictionCases = map[string]bool{
	`{"a":["vt"]}`:                      true,
	`{"a":["view-table"]}`:              true,
	`{"d":{"docs":["vt"]}}`:             true,
	`{"r":{"docs":{"reports":["vt"]}}}`: true,
	`{"d":{"reports":["vt"]}}`:          false,
	`{"r":{"docs":{"other":["vt"]}}}`:   false,
	`{"a":["vi","vd",""]}`:              false,
	`{}`:                                false,
	`null`:                              false,
	`true`:                              false,
	`["vt"]`:                            false,
	`{"a":"vt"}`:                        false,
	`{"a":["vt",1]}`:                    false,
	`{"a":["vt"],"d":["vt"]}`:           false,
	`{"a":["vt"],"x":[]}`:               false,
	`{"r":{"docs":["vt"]}}`:             false,
	`{"d":{"docs":{"reports":["vt"]}}}`: false,
}

func TestRestrictionsMustListTheActionAndBeWellFormed(t *testing.T) {
	c := checker(t, permissions.Config{})
	for r, want := range restrictionCases {
		err := c.Check(t.Context(), actor(t, `{"_r":`+r+`}`), "view-table", "docs", "reports")
		assert.Equal(t, want, err == nil, r)
	}
}

func TestRestrictionsBuiltInGo(t *testing.T) {
	var r permissions.Restrictions
	require.NoError(t, r.Add("vt", "docs", "a/b"))
	require.NoError(t, r.Add("vi", "docs"))
	require.ErrorIs(t, r.Add("vt", make([]string, permissions.MaxDepth+1)...), permissions.ErrInvalid)
	c, restricted := checker(t, permissions.Config{}), permissions.Actor{"_r": r}
	assert.NoError(t, c.Check(t.Context(), restricted, "view-table", "docs", "a/b"))
	assert.ErrorIs(t, c.Check(t.Context(), restricted, "view-table", "docs/a", "b"), permissions.ErrNotAuthorized)
	assert.ErrorIs(t, c.Check(t.Context(), restricted, "view-instance"), permissions.ErrNotAuthorized)
}

// FuzzRestrictions holds the checker to a second reading of the same JSON, by encoding/json.
func FuzzRestrictions(f *testing.F) {
	for r := range restrictionCases {
		f.Add(r)
	}
	c := checker(f, permissions.Config{})
	f.Fuzz(func(t *testing.T, text string) {
		var a permissions.Actor
		if !json.Valid([]byte(text)) || json.Unmarshal([]byte(`{"_r":`+text+`}`), &a) != nil {
			return
		}
		if c.Check(t.Context(), a, "view-table", "docs", "reports") != nil {
			return
		}
		var r permissions.Restrictions
		require.NoError(t, json.Unmarshal([]byte(text), &r))
		listed := slices.Concat(r.All, r.Databases["docs"], r.Resources["docs"]["reports"])
		require.True(t, slices.Contains(listed, "vt") || slices.Contains(listed, "view-table"))
	})
}

func TestRestrictionsToADeepScope(t *testing.T) {
	c := checker(t, permissions.Config{Actions: []permissions.Action{{Name: "close", Depth: 4, DefaultAllow: true}}})
	for r, want := range map[string]bool{
		`{"p":[{"at":["acme","projects","7"],"can":["close"]}]}`:             true,
		`{"p":[{"at":["acme","projects","7","42"],"can":["close"]}]}`:        true,
		`{"p":[],"d":{"acme":["close"]}}`:                                    true,
		`{"p":[{"at":["acme","projects","8"],"can":["close"]}]}`:             false,
		`{"p":[{"at":["acme","projects","7","42","x"],"can":["close"]}]}`:    false,
		`{"p":[{"at":["acme","projects","7"],"can":["vt"]}]}`:                false,
		`{"p":[{"at":["acme","projects"],"can":["close"]}]}`:                 false,
		`{"p":[{"at":["acme","projects",7],"can":["close"]}]}`:               false,
		`{"p":[{"at":["acme","projects","7"],"can":["close"],"if":"x"}]}`:    false,
		`{"p":[{"at":["acme","projects","7"],"may":["close"]}]}`:             false,
		`{"p":[{"at":["acme","projects","7"],"can":["close"]},{"can":[]}]}`:  false,
		`{"p":{"at":["acme","projects","7"],"can":["close"]},"a":["close"]}`: false,
	} {
		err := c.Check(t.Context(), actor(t, `{"_r":`+r+`}`), "close", "acme", "projects", "7", "42")
		assert.Equal(t, want, err == nil, r)
	}

	var built permissions.Restrictions
	for _, action := range []string{"close", "vt", "close"} {
		require.NoError(t, built.Add(action, "acme", "projects", "7"))
	}
	text, err := json.Marshal(built)
	require.NoError(t, err)
	assert.JSONEq(t, `{"p":[{"at":["acme","projects","7"],"can":["close","vt"]}]}`, string(text))
}

func TestATokenIsToldWhichRequiredActionItLacks(t *testing.T) {
	check := func(c *permissions.Checker, r string) error {
		return c.Check(t.Context(), actor(t, `{"_r":`+r+`}`), permissions.ExecuteSQL, "docs")
	}
	err := check(checker(t, permissions.Config{}), `{"a":["es"]}`)
	assert.ErrorIs(t, err, permissions.ErrNotAuthorized)
	assert.ErrorContains(t, err, "execute-sql also requires view-database, which the restrictions of this token do not list")

	closed := checker(t, permissions.Config{Settings: permissions.Settings{DefaultDeny: true}})
	assert.EqualError(t, check(closed, `{"a":["es","vd"]}`), "not authorized: execute-sql", "the policy is not revealed")
}
