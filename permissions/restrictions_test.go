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
