package store

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

func testSharedChanges(t *testing.T, newDatabase backend) {
	location := newDatabase(t)
	i := start(t, location, Config{})
	if i.db.sqlite {
		i.exec("CREATE TRIGGER refuse BEFORE INSERT ON {}entries WHEN NEW.owner = 'refused' BEGIN SELECT RAISE(ABORT, 'refused'); END")
	} else {
		i.exec("ALTER TABLE {}entries ADD CHECK (owner <> 'refused')")
	}
	gone, cancel := context.WithCancel(ctx)
	cancel()
	var changes []*sharedChange
	for _, id := range []string{"first", "refused", "bad\nid", "gone", "last"} {
		plan, err := i.planAbout(ctx, "", "", func(d *ledger.Draft, _ *effect) error {
			i.putRevocation(d, permissions.Credential{ID: id})
			return nil
		})
		require.NoError(t, err)
		changes = append(changes, &sharedChange{ctx: ctx, plan: plan, done: make(chan error, 1)})
	}
	changes[3].ctx = gone

	assert.Empty(t, i.commitTogether(slices.Clone(changes)))
	for n, want := range []error{nil, permissions.ErrUnavailable, permissions.ErrInvalid, context.Canceled, nil} {
		assert.ErrorIs(t, <-changes[n].done, want, n)
	}
	restarted := start(t, location, Config{})
	for id, want := range map[string]bool{"first": true, "refused": false, "gone": false, "last": true} {
		assert.Equal(t, want, restarted.revoked(permissions.Credential{ID: id}), id)
	}
}

func TestChangesToOneEntryNeverShareATransaction(t *testing.T) {
	i := inMemory(t, Config{})
	var changes []*sharedChange
	for _, expires := range []time.Time{farOff, farOff.Add(-time.Hour)} {
		plan, err := i.planAbout(ctx, "", "", func(d *ledger.Draft, _ *effect) error {
			i.putRevocation(d, permissions.Credential{ID: "family", Expires: expires})
			return nil
		})
		require.NoError(t, err)
		changes = append(changes, &sharedChange{ctx: ctx, plan: plan, done: make(chan error, 1)})
	}
	postponed := i.commitTogether(changes)
	require.Len(t, postponed, 1)
	assert.Empty(t, i.commitTogether(postponed))
	assert.Equal(t, 1, i.count("{}entries WHERE value = '2200-01-01T00:00:00Z'"))
}
