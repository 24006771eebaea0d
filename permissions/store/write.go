package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

var (
	errClosed   = fmt.Errorf("%w: the store is closed", permissions.ErrUnavailable)
	errReadOnly = errors.New("the store was opened with Config.ReadOnly")
)

// An effect is what one change does. If it has edits, it gets a line in the log.
type effect struct {
	by, summary string
	edits       []ledger.Edit
	activity    activityEdits

	// tooManySessions is given by a change that inserts a session, and set if its owner is then past the limit.
	tooManySessions *atomic.Bool
}

// write runs work in a transaction while no other writer is at work anywhere, with memory up to date
// at head. Once that has committed it installs work's update, before the next writer of this process can start.
func (s *Store) write(ctx context.Context, db *database, work func(t tx, head position) (update, error)) error {
	if s.config.ReadOnly {
		return errReadOnly
	}
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer func() { <-s.writer }()
	if s.open.Err() != nil {
		return errClosed
	}

	var u update
	var trueAt time.Time
	err := db.write(ctx, func(t tx) error {
		head, err := s.catchUp(t)
		if err != nil {
			return err
		}
		u, err = work(t, head)
		trueAt = s.config.Now() // no one else can have written yet, if the commit succeeds
		return err
	})
	if err != nil {
		return err
	}
	_, err = s.install(u, trueAt) // which does nothing if a poll was quicker
	return err
}

// takeTurn waits until this process has no other writer.
func (s *Store) takeTurn(ctx context.Context) error {
	select {
	case s.writer <- struct{}{}:
		return nil
	case <-ctx.Done():
		return unavailable(ctx.Err())
	case <-time.After(s.config.LockTimeout):
		s.config.Logger.Warn("dsauth: a change gave up waiting for earlier ones", "after", s.config.LockTimeout)
		return unavailable(fmt.Errorf("gave up after waiting %v for earlier changes", s.config.LockTimeout))
	}
}

// commit makes one change in a transaction of its own.
func (s *Store) commit(ctx context.Context, plan func(tx) (effect, error)) error {
	return s.write(ctx, s.db, func(t tx, head position) (update, error) {
		e, err := plan(t)
		if err != nil {
			return update{}, err
		}
		return s.save(t, head, e)
	})
}

// A journal is the store as its ledger sees it. All changes of the rules come through here.
type journal struct{ store *Store }

func (j journal) Commit(ctx context.Context, by, summary string, plan func() ([]ledger.Edit, error)) error {
	return j.store.commit(ctx, func(t tx) (effect, error) {
		edits, err := plan()
		if err != nil {
			return effect{}, err
		}
		return effect{by: by, summary: summary, edits: edits}, j.store.chargeTo(t, by, edits)
	})
}

// save writes changes to the database, which is at head, and returns the update that memory needs.
func (s *Store) save(t tx, head position, effects ...effect) (update, error) {
	u := update{from: head, to: head}
	var rows []logRow
	var activity activityEdits
	for _, e := range effects {
		activity.add(e.activity)
		if len(e.edits) == 0 {
			continue
		}
		text, err := json.Marshal(e.edits)
		if err != nil {
			return update{}, err
		}
		rows = append(rows, logRow{Change{Time: s.config.Now(), By: e.by, Summary: e.summary}, string(text)})
		u.edits = append(u.edits, e.edits...)
	}
	if err := t.saveActivity(activity); err != nil {
		return update{}, err
	}
	if err := s.flagTooManySessions(t, effects); err != nil {
		return update{}, err
	}
	if len(rows) == 0 {
		return u, nil
	}
	if err := t.saveEdits(u.edits); err != nil {
		return update{}, err
	}
	var err error
	u.to, err = t.log(head, rows)
	return u, err
}

// An entryKey tells one entry from all others.
type entryKey struct {
	kind        ledger.Kind
	owner, name string
}

func keyOf(e ledger.Entry) entryKey { return entryKey{e.Kind, e.Owner, e.Name} }

func (k entryKey) values() []any { return []any{string(k.kind), k.owner, k.name} }

// hasKeyInRows is the condition for the entries whose keys are the rows of a statement.
const hasKeyInRows = "(kind, owner, name) IN (SELECT column1, column2, column3 FROM (VALUES {rows}) AS wanted)"

// saveEdits needs only a statement or two, however many edits there are. The last edit of an entry counts.
func (t tx) saveEdits(edits []ledger.Edit) error {
	last := map[entryKey]int{}
	for i, e := range edits {
		last[keyOf(e.Entry)] = i
	}
	var deleted [][]any
	var put []ledger.Entry
	for i, e := range edits {
		switch key := keyOf(e.Entry); {
		case last[key] != i:
		case e.Delete:
			deleted = append(deleted, key.values())
		default:
			put = append(put, e.Entry)
		}
	}
	if err := t.execRows("DELETE FROM {}entries WHERE "+hasKeyInRows, deleted); err != nil {
		return err
	}
	return t.putEntries(put)
}

func (t tx) putEntries(entries []ledger.Entry) error {
	rows := make([][]any, len(entries))
	for i, e := range entries {
		rows[i] = []any{string(e.Kind), e.Owner, e.Name, e.Value, e.Maker}
	}
	return t.execRows(`INSERT INTO {}entries (kind, owner, name, value, maker) VALUES {rows}
		ON CONFLICT (kind, owner, name) DO UPDATE SET value = excluded.value`, rows)
}
