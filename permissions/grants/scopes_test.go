package grants_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

func TestOnlyTheOperatorClaimsDeletesAndMoves(t *testing.T) {
	w := newWorld(t, "olive owner .")
	olive := w.as("olive")
	for _, err := range []error{
		olive.Claim(ctx, w.grant("olive owner acme")), olive.DeleteScope(ctx, scope("acme")), olive.MoveScope(ctx, scope("acme"), scope("b")),
	} {
		assert.ErrorIs(t, err, permissions.ErrNotAuthorized)
	}
	for _, err := range []error{
		w.operator().DeleteScope(ctx, nil), w.operator().MoveScope(ctx, nil, scope("a")), w.operator().MoveScope(ctx, scope("a"), nil),
		w.operator().MoveScope(ctx, scope("a"), scope("a/b")),
	} {
		assert.ErrorIs(t, err, permissions.ErrInvalid)
	}
	assert.Equal(t, []string{"olive owner ."}, w.all())
}

func TestAScopeInUseCannotBeClaimedOrMovedTo(t *testing.T) {
	for name, use := range map[string]func(*world){
		"a grant":             func(w *world) { w.give("bo guest acme 1h") },
		"a grant inside":      func(w *world) { w.give("bo guest acme/projects/1 1h") },
		"a grant to its team": func(w *world) { w.give("team:member@acme/teams/x guest globex 1h") },
		"an invitation": func(w *world) {
			_, err := w.operator().Invite(ctx, grants.Invitation{Role: "admin", Scope: scope("acme"), Expires: w.in(time.Hour)})
			require.NoError(t, err)
		},
	} {
		w := newWorld(t, "staff owner .", "cy owner old")
		use(w)
		assert.ErrorIs(t, w.operator().Claim(ctx, w.grant("ann owner acme")), permissions.ErrExists, name)
		assert.ErrorIs(t, w.operator().MoveScope(ctx, scope("old"), scope("acme")), permissions.ErrExists, name)
		w.clock.Advance(time.Hour)
		assert.NoError(t, w.operator().Claim(ctx, w.grant("ann owner acme")), name)
	}
}

func twoTenants(t *testing.T) (w *world, token string) {
	w = newWorld(t, "ann owner acme", "bo member acme/teams/x", "team:member@acme/teams/x guest globex/projects/1",
		"team:member@acme/teams/x guest acme/projects/1", "cy owner globex", "di guest acme2")
	token, err := w.as("ann").Invite(ctx, grants.Invitation{Role: "guest", Scope: scope("acme/projects/2")})
	require.NoError(t, err)
	return w, token
}

func TestANameUsedAgainInheritsNothing(t *testing.T) {
	w, token := twoTenants(t)
	require.NoError(t, w.Operator(nil).DeleteScope(ctx, scope("acme")))
	assert.Equal(t, []string{"di guest acme2", "cy owner globex"}, w.all())
	_, err := w.Invitation(token)
	assert.ErrorIs(t, err, permissions.ErrNotFound)
	assert.NoError(t, w.operator().Claim(ctx, w.grant("eve owner acme")))
	assert.NoError(t, w.operator().DeleteScope(ctx, scope("never/used")))
}

func TestAMoveTakesGrantsTeamsAndInvitationsAlong(t *testing.T) {
	w, token := twoTenants(t)
	require.NoError(t, w.Operator(nil).MoveScope(ctx, scope("acme"), scope("new")))
	require.NoError(t, w.as("eve").Accept(ctx, token, nil))
	assert.Equal(t, []string{
		"di guest acme2", "cy owner globex", "team:member@new/teams/x guest globex/projects/1",
		"ann owner new", "team:member@new/teams/x guest new/projects/1", "eve guest new/projects/2", "bo member new/teams/x",
	}, w.all())
	assert.True(t, w.may("bo view-project globex/projects/1"))
	assert.NoError(t, w.operator().Claim(ctx, w.grant("eve owner acme")))

	tooDeep := scope(strings.Repeat("a/", permissions.MaxDepth-1) + "a")
	assert.ErrorContains(t, w.operator().MoveScope(ctx, scope("new"), tooDeep), "limit of 64 segments")
}
