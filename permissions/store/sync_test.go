package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/roles"
)

// copyTables keeps a copy of the store's tables, and returns what puts it back, as a restore or a failover would.
func (i instance) copyTables() (restore string) {
	suffix := strings.ToLower(newMark())
	for _, table := range []string{"meta", "entries", "changes", "activity"} {
		i.exec(fmt.Sprintf("CREATE TABLE copy_%s_%s AS SELECT * FROM {}%[1]s", table, suffix))
		restore += fmt.Sprintf("DELETE FROM {}%s; INSERT INTO {}%[1]s SELECT * FROM copy_%[1]s_%s; ", table, suffix)
	}
	return restore
}

// unaware starts an instance that polls only when the test says so.
func unaware(t *testing.T, location string) instance {
	i := start(t, location, Config{StaleAfter: time.Hour})
	i.importing.Store(true)
	return i
}

func testOtherHistory(t *testing.T, newDatabase backend) {
	loggedOut := permissions.Credential{ID: "logged out", Actor: user("bo")}
	for _, further := range []int{0, 2} { // the other history is as long, or longer
		location := newDatabase(t)
		polling, writing, other := unaware(t, location), unaware(t, location), unaware(t, location)
		require.NoError(t, other.grant("ann"))
		restore := other.copyTables()
		require.NoError(t, errors.Join(polling.grant("lost"), writing.refresh(ctx)))
		other.exec(restore)
		require.NoError(t, other.Revoke(ctx, "", loggedOut))
		for n := range further {
			require.NoError(t, other.grant(fmt.Sprint(n)))
		}

		require.NoError(t, errors.Join(polling.poll(polling.db), writing.grant("cy")))
		for _, i := range []instance{polling, writing} {
			assert.ErrorIs(t, i.check("lost"), permissions.ErrNotAuthorized)
			assert.True(t, i.revoked(loggedOut))
			assert.NoError(t, i.check("ann"))
		}
	}

	location := newDatabase(t)
	i := unaware(t, location)
	require.NoError(t, i.grant("ann"))
	backup := i.exported()
	require.NoError(t, i.grant("lost"))
	i.exec("DROP TABLE {}meta; DROP TABLE {}entries; DROP TABLE {}changes; DROP TABLE {}activity")
	require.NoError(t, start(t, location, Config{}).Import(ctx, strings.NewReader(backup)))
	require.NoError(t, i.poll(i.db))
	assert.ErrorIs(t, i.check("lost"), permissions.ErrNotAuthorized)
	assert.NoError(t, i.check("ann"))
}

func testBrokenChain(t *testing.T, newDatabase backend) {
	location := newDatabase(t)
	follower, writer := unaware(t, location), start(t, location, Config{})
	for round, damage := range []string{
		"DELETE FROM {}changes WHERE seq = %d - 2", "DELETE FROM {}changes WHERE seq = %d - 1", "DELETE FROM {}changes WHERE seq = %d",
		"UPDATE {}changes SET edits = '' WHERE seq = %d - 1",
	} {
		ids := []string{fmt.Sprint("a", round), fmt.Sprint("b", round), fmt.Sprint("c", round)}
		for _, id := range ids {
			require.NoError(t, writer.grant(id))
		}
		writer.exec(fmt.Sprintf(damage, writer.position().seq))
		require.NoError(t, follower.poll(follower.db))
		for _, id := range ids {
			assert.NoError(t, follower.check(id), damage)
		}
	}
}

func TestASlowPollCannotTakeMemoryBack(t *testing.T) {
	location := sqliteShared(t)
	i, other := unaware(t, location), start(t, location, Config{})
	require.NoError(t, other.grant("ann"))
	for _, from := range []position{i.position(), unloaded} { // by edits, and by a whole state
		var slow update
		require.NoError(t, i.db.read(ctx, func(t tx) (err error) {
			slow, err = t.fetch(from)
			return err
		}))
		require.NoError(t, i.Roles().Operator().Revoke(ctx, roles.User("ann"), readA.ID))

		installed, err := i.install(slow, time.Now())
		require.NoError(t, err)
		assert.False(t, installed)
		assert.ErrorIs(t, i.check("ann"), permissions.ErrNotAuthorized)
		require.NoError(t, other.grant("ann"))
	}
}

func testFrozen(t *testing.T, newDatabase backend) {
	var clock testkit.Clock
	location := newDatabase(t)
	frozen, other := start(t, location, Config{Now: clock.Now}), start(t, location, Config{})
	for round := range 3 {
		id := fmt.Sprint(round)
		require.NoError(t, other.grant(id))
		clock.Advance(35 * time.Second)
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() { assert.NoError(t, frozen.check(id)) })
		}
		wg.Wait()
	}
}

func TestChecksWaitOnlyOnceInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &Store{config: Config{Logger: testkit.Quiet}, ledger: ledger.New(time.Now, nil), open: t.Context()}
		s.ledger.TrustUntil(time.Now())
		wait := func() time.Duration {
			started := time.Now() // the bubble's clock
			s.awaitPoll()
			return time.Since(started)
		}
		assert.Equal(t, staleWait, wait(), "the poll hangs")
		assert.Zero(t, wait())

		s.polls.note(nil)
		s.polls.note(errSilent)
		time.AfterFunc(time.Millisecond, func() { s.polls.note(errSilent) })
		assert.Equal(t, time.Millisecond, wait(), "one failure may be one bad connection")
		assert.Zero(t, wait())
	})
}

// holdLock runs during while the instance has the writers' lock.
func (i instance) holdLock(during func()) {
	require.NoError(i.t, i.ledger.Operator("").Change(ctx, "", func(*ledger.Draft) error {
		during()
		return nil
	}))
}

func testLockTimeout(t *testing.T, newDatabase backend) {
	var log testkit.Log
	location := newDatabase(t)
	holder, waiter := start(t, location, Config{}), start(t, location, Config{LockTimeout: 200 * time.Millisecond, Logger: log.Logger()})
	holder.holdLock(func() {
		err := waiter.RevokeActor(ctx, "", "ann")
		assert.ErrorIs(t, err, permissions.ErrUnavailable)
		assert.ErrorContains(t, err, "gave up after waiting 200ms for another writer's lock")
	})
	assert.Contains(t, log.String(), "waiting for another writer")
	waiter.holdLock(func() {
		assert.ErrorContains(t, waiter.grant("ann"), "gave up after waiting 200ms for earlier changes")
	})
	assert.NoError(t, waiter.grant("ann"))
}

func TestSQLitesBusyTimeoutDoesNotOutlastADeadline(t *testing.T) {
	location := "file:" + sqliteFile(t) + "?_pragma=busy_timeout(3600000)&_pragma=journal_mode(WAL)"
	holder, waiter := start(t, location, Config{}), start(t, location, Config{})
	holder.holdLock(func() {
		impatient, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		assert.ErrorIs(t, waiter.Roles().Operator().CreateRole(impatient, "r"), context.DeadlineExceeded)
	})
}

func TestALongImportRaisesNoFalseAlarm(t *testing.T) {
	t.Parallel()
	var log testkit.Log
	db := connectTo(t, postgres(t)(t))
	db.SetMaxOpenConns(1) // so the import keeps polls out, as it does in a SQLite file without WAL
	i := startOn(t, db, Config{StaleAfter: time.Second, Logger: log.Logger()})
	i.exec(`CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(2); RETURN NULL; END';
		CREATE TRIGGER slowly AFTER INSERT ON {}entries EXECUTE FUNCTION slowly()`)
	require.NoError(t, i.Import(ctx, strings.NewReader(fixture(t, "export-v1.json"))))
	i.requireFilled()
	assert.Empty(t, log.String())
}
