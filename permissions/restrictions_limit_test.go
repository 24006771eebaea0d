package permissions_test

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
)

// Making a filter of one long entry would take memory by the square of its length.
func TestRestrictionsWithAScopePastTheLimitPermitNothing(t *testing.T) {
	checker, err := permissions.New(permissions.Config{})
	require.NoError(t, err)
	for depth, want := range map[int]bool{permissions.MaxDepth: true, permissions.MaxDepth + 1: false} {
		deep := map[string]any{"at": slices.Repeat([]string{"a"}, depth), "can": []string{"vd"}}
		actor := permissions.Actor{"_r": map[string]any{"a": []string{"vd"}, "p": []any{deep}}}

		allowed, err := checker.Allowed(context.Background(), actor, permissions.ViewDatabase, "db")
		require.NoError(t, err)
		assert.Equal(t, want, allowed, depth)

		filter, err := checker.Filter(context.Background(), actor, permissions.ViewDatabase)
		require.NoError(t, err)
		assert.Equal(t, want, filter.Everything(), depth)
	}
}
