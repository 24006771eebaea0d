package restrict_test

import (
	"context"
	"fmt"
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/dsauth-go/dsauth/internal/restrict"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
)

var actions = []restrict.Action{{Name: "view", Abbr: "v"}, {Name: "edit", Abbr: "e"}, {Name: "drop"}}

func TestAnIntersectionPermitsJustWhatBothDo(t *testing.T) {
	segments := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b"}), 0, 4)
	restrictions := rapid.Custom(func(t *rapid.T) any {
		var r permissions.Restrictions
		for range rapid.IntRange(0, 6).Draw(t, "lists") {
			word := rapid.SampledFrom([]string{"view", "v", "edit", "e", "drop", ""}).Draw(t, "word")
			require.NoError(t, r.Add(word, segments.Draw(t, "at")...))
		}
		flawed := map[string]any{"a": []string{"view"}, "x": 1}
		return rapid.SampledFrom([]any{r, r, r, r, flawed, nil}).Draw(t, "restrictions")
	})
	testkit.Property(t, func(t *rapid.T) {
		a, b := restrictions.Draw(t, "a"), restrictions.Draw(t, "b")
		both := restrict.Intersect(a, b, actions)
		for _, resource := range rapid.SliceOfN(segments, 20, 20).Draw(t, "resources") {
			for _, action := range actions {
				require.Equal(t, restrict.Permits(a, action, resource), restrict.Parse(a).Permits(action, resource))
				want := restrict.Permits(a, action, resource) && restrict.Permits(b, action, resource)
				require.Equal(t, want, restrict.Permits(both, action, resource), "%v", both)
			}
		}
	})
}

func TestLongRestrictionsAreParsedOnceAndOnlyForTheirOwnActor(t *testing.T) {
	lists := map[string]any{}
	for n := range 4000 {
		lists[fmt.Sprint(n)] = []any{"v"}
	}
	long := map[string]any{"d": lists}
	ctx := context.WithValue(t.Context(), restrict.MemoKey{}, restrict.NewMemo(long))

	parsed := restrict.Remembered(ctx, long)
	require.NotNil(t, parsed)
	assert.Same(t, parsed, restrict.Remembered(ctx, long))
	assert.Nil(t, restrict.Remembered(ctx, maps.Clone(long)))
	assert.Nil(t, restrict.Remembered(t.Context(), long))
	assert.Nil(t, restrict.NewMemo(map[string]any{"a": []any{"v"}}))
}
