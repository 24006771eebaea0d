package grants_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
)

func TestAtMarksWhatIsAboveAndInside(t *testing.T) {
	w := newWorld(t, "staff guest .", "ann member acme", "bo member acme/projects/1", "cy guest acme/projects/1/42",
		"di guest acme/projects/2", "eve guest acme/projects/1/secret")
	w.use(trackerPolicy + `resources: {acme: {resources: {projects: {resources: {"1": {resources: {secret: {permissions: {view-grants: false}}}}}}}}}`)
	listed, err := w.as("bo").At(ctx, scope("acme/projects/1"))
	require.NoError(t, err)
	assert.Equal(t, []grants.Listed{
		{Grant: w.grant("staff guest ."), Position: grants.Above},
		{Grant: w.grant("ann member acme"), Position: grants.Above},
		{Grant: w.grant("bo member acme/projects/1"), Position: grants.Here},
		{Grant: w.grant("cy guest acme/projects/1/42"), Position: grants.Inside},
	}, listed)

	listed[1].Scope[0] = "changed"
	assert.Contains(t, w.all(), "ann member acme", "the answer is a copy")
	_, err = w.as("bo").At(ctx, scope("acme"))
	assert.ErrorIs(t, err, permissions.ErrNotAuthorized)
}

func TestAnActorCanListOnlyTheirOwnGrantsAndScopes(t *testing.T) {
	w := newWorld(t, "ann member acme", "ann billing acme", "team:guest@acme guest globex/projects/1", "anyone guest open", "bo owner other")
	held, err := w.as("ann").Of("ann")
	require.NoError(t, err)
	assert.Equal(t, []grants.Holding{
		{Grant: w.grant("ann billing acme")}, {Grant: w.grant("ann member acme")},
		{Grant: w.grant("team:guest@acme guest globex/projects/1"), Teams: []grants.Holder{holder("team:guest@acme")}},
	}, held)
	scopes, err := w.operator().Scopes("ann")
	require.NoError(t, err)
	assert.Equal(t, []permissions.Resource{scope("acme"), scope("globex/projects/1")}, scopes)

	for _, actor := range []permissions.Actor{user("bo"), nil, {"id": "ann", "_r": map[string]any{}}} {
		_, err := w.As(w.checker, actor).Scopes("ann")
		assert.ErrorIs(t, err, permissions.ErrNotAuthorized)
	}
}

func TestOffersAreWhatGiveAccepts(t *testing.T) {
	w := newWorld(t, "olive owner acme", "ann admin acme", "temp admin acme 1h", "mo member acme")
	soon := w.in(time.Hour)
	for id, want := range map[string][]grants.Offer{
		"olive":     {{Role: "teammate"}, {Role: "billing"}, {Role: "guest"}, {Role: "member"}, {Role: "admin"}, {Role: "owner"}},
		"ann":       {{Role: "teammate"}, {Role: "guest"}, {Role: "member"}, {Role: "admin"}},
		"temp":      {{Role: "teammate", Until: soon}, {Role: "guest", Until: soon}, {Role: "member", Until: soon}, {Role: "admin", Until: soon}},
		"mo":        nil,
		"anonymous": nil,
	} {
		offers, err := w.as(id).Offers(ctx, scope("acme"))
		require.NoError(t, err)
		assert.Equal(t, want, offers, id)
		for _, offer := range offers {
			assert.NoError(t, w.as(id).Give(ctx, grants.Grant{Holder: grants.User("bo"), Role: offer.Role, Scope: scope("acme"), Expires: offer.Until}))
		}
	}
}

func TestWhoOpensOnlyTheTeamsThatOneMaySeeInto(t *testing.T) {
	w := newWorld(t, "ann member acme", "ann guest acme/projects/1", "bo billing acme", "signed-in guest acme/projects",
		"team:teammate@acme/teams/x guest acme/projects/1", "cy teammate acme/teams/x",
		"team:teammate@globex/teams/y teammate acme/teams/x", "di teammate globex/teams/y")
	who := func(m grants.Manager) (lines []string) {
		audience, err := m.Who(ctx, "view-project", "acme", "projects", "1")
		require.NoError(t, err)
		assert.Contains(t, audience.Note, "only grants were searched")
		for _, r := range audience.Reached {
			lines = append(lines, fmt.Sprint(r.Who, " ", r.Role, " ", r.Teams))
		}
		return lines
	}
	assert.Equal(t, []string{
		"user:ann member []", "user:cy guest [team:teammate@acme/teams/x]",
		"user:di guest [team:teammate@globex/teams/y team:teammate@acme/teams/x]", "signed-in guest []",
	}, who(w.operator()))
	assert.Equal(t, []string{
		"user:ann member []", "user:cy guest [team:teammate@acme/teams/x]",
		"team:teammate@globex/teams/y guest [team:teammate@acme/teams/x]", "signed-in guest []",
	}, who(w.as("ann")))

	_, err := w.as("cy").Who(ctx, "view-project", "acme", "projects", "1")
	assert.ErrorIs(t, err, permissions.ErrNotAuthorized)
	_, err = w.operator().Who(ctx, "view-project", "acme")
	assert.ErrorContains(t, err, "depth 3, not 1")
}
