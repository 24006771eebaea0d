package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/grants"
	"github.com/dsauth-go/dsauth/permissions/orgs"
)

func testLimits(t *testing.T, newDatabase backend) {
	location := newDatabase(t)
	cfg := Config{Limits: map[string]int{"organization": 2, "organization-member": 2, "user": 3}}
	i := start(t, location, cfg)
	ann, org := i.orgsAs("ann"), orgs.Organization
	require.NoError(t, errors.Join(ann.Create(ctx, org("gone"), "ann"), ann.Delete(ctx, org("gone")), ann.Create(ctx, acme, "ann")))

	restored := start(t, newDatabase(t), cfg)
	require.NoError(t, restored.Import(ctx, strings.NewReader(i.exported())))
	for _, i := range []instance{i, start(t, location, cfg), restored} {
		before := i.exported()
		err := i.orgsAs("ann").Create(ctx, org("third"), "ann")
		assert.ErrorIs(t, err, permissions.ErrInvalid)
		assert.ErrorContains(t, err, `limit of 2 entries of the kind "organization"`, "a retired name counts")
		assert.Equal(t, before, i.exported())
	}
	assert.NoError(t, i.orgsAs("bo").Create(ctx, org("bos"), "bo"), "it counts against its maker alone")
	assert.NoError(t, i.Orgs().Operator().Create(ctx, org("third"), "ann"), "the operator has no limit")

	require.NoError(t, ann.SetMember(ctx, acme, "cy", orgs.Member))
	assert.ErrorContains(t, ann.SetMember(ctx, acme, "dee", orgs.Member), `"organization-member"`)
	assert.NoError(t, ann.SetMember(ctx, acme, "cy", orgs.Editor), "replacing adds nothing")
	require.NoError(t, errors.Join(ann.RemoveMember(ctx, acme, "cy"), ann.SetMember(ctx, acme, "dee", orgs.Member), ann.RemoveMember(ctx, acme, "dee")))
	assert.ErrorContains(t, ann.SetMember(ctx, acme, "eve", orgs.Member), `"user"`, "the records that members leave behind count too")

	lowered := start(t, location, Config{Limits: map[string]int{"organization": 1}})
	assert.NoError(t, lowered.orgsAs("ann").Delete(ctx, acme), "past a limit, one can still clean up")
}

func TestGrantsAndInvitationsCountAgainstTheirMaker(t *testing.T) {
	i := inMemory(t, Config{Limits: map[string]int{"grant": 1, "invitation": 1}})
	i.fillGrants()
	ann, scope := i.Grants().As(i.grantsChecker(), user("ann")), permissions.Resource{"acme"}
	_, err := ann.Invite(ctx, grants.Invitation{Role: "guest", Scope: scope})
	assert.ErrorContains(t, err, `limit of 1 entries of the kind "invitation"`)
	require.NoError(t, ann.Give(ctx, grants.Grant{Holder: grants.User("bo"), Role: "guest", Scope: scope}))
	assert.ErrorContains(t, ann.Give(ctx, grants.Grant{Holder: grants.User("cy"), Role: "guest", Scope: scope}), `"grant"`)

	require.NoError(t, i.RevokeActor(ctx, "", "ann"))
	assert.Zero(t, i.count("{}entries WHERE kind = 'invitation'"), "revoking an actor withdraws theirs")
}

func TestLimitsAreChecked(t *testing.T) {
	for want, limits := range map[string]map[string]int{`unknown kind "tokens"`: {"tokens": 5}, "the least is 1": {"token": 0}} {
		_, err := Open(ctx, connectTo(t, ":memory:"), Config{Limits: limits})
		assert.ErrorContains(t, err, want)
	}
	for kind := range lowerLimits {
		assert.NoError(t, checkLimits(map[string]int{string(kind): 1}), "a default names a real kind")
	}
}

func testRevocationLimit(t *testing.T, newDatabase backend) {
	var clock testkit.Clock
	location, cfg := newDatabase(t), Config{Now: clock.Now, Limits: map[string]int{"revoked": 3}}
	i := start(t, location, cfg)
	credential := func(owner, id string) permissions.Credential {
		clock.Advance(time.Millisecond)
		return permissions.Credential{ID: id, Actor: user(owner), Issued: clock.Now()}
	}
	ahead := credential("ann", "ahead")
	ahead.Issued = ahead.Issued.Add(time.Hour)
	bos, all := credential("bo", "bos"), []permissions.Credential{ahead}
	require.NoError(t, errors.Join(i.Revoke(ctx, "bo", bos), i.Revoke(ctx, "ann", ahead)))

	for n := range 20 {
		c := credential("ann", fmt.Sprint(n))
		require.NoError(t, i.RecordToken(ctx, c))
		require.NoError(t, i.Revoke(ctx, "ann", c), "it is never refused")
		all = append(all, c)
		assert.LessOrEqual(t, i.count("{}entries WHERE maker = 'ann'"), 3)
	}
	require.NoError(t, i.RevokeActor(ctx, "", "ann"))
	assert.Equal(t, 1, i.count("{}entries WHERE maker = 'ann'"), "only the one that is dated later is still needed")
	for _, i := range []instance{i, start(t, location, cfg)} {
		for _, c := range append(all, bos) {
			assert.True(t, i.revoked(c), c.ID)
		}
		assert.False(t, i.revoked(credential("ann", "new")))
		assert.False(t, i.revoked(permissions.Credential{ID: "other", Actor: user("bo")}))
	}
}

func TestAtTheLimitACredentialFromAFastClockIsStillRevoked(t *testing.T) {
	i := inMemory(t, Config{Limits: map[string]int{"revoked": 1}})
	ahead := permissions.Credential{ID: "ahead", Actor: user("ann"), Issued: time.Now().Add(time.Hour)}
	require.NoError(t, errors.Join(i.Revoke(ctx, "ann", permissions.Credential{ID: "first", Actor: user("ann")}), i.Revoke(ctx, "ann", ahead)))
	assert.True(t, i.revoked(ahead))
}
