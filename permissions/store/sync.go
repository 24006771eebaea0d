package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

const (
	unloaded = -1

	pollEvery   = 200 * time.Millisecond
	pollTimeout = 5 * time.Second // gives up on a connection that hangs
	loadTimeout = 2 * time.Minute
)

var errClosed = fmt.Errorf("%w: the store is closed", permissions.ErrUnavailable)

// follow keeps memory up to date until the store is closed.
func (s *Store) follow() {
	defer close(s.stopped)
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	lost, pruned := false, s.config.Now()
	for {
		select {
		case <-s.open.Done():
			return
		case <-ticker.C:
		}
		err := s.poll()
		switch {
		case s.open.Err() != nil:
		case err != nil && !lost:
			s.config.Logger.Error("dsauth: cannot read the store", "error", err, "checks_fail_after", s.config.StaleAfter)
		case err == nil && lost:
			s.config.Logger.Info("dsauth: the store can be read again")
		case err == nil && s.config.Now().Sub(pruned) >= pruneEvery:
			pruned = s.config.Now()
			s.prune()
		}
		lost = err != nil
	}
}

// poll asks for the number of the last change, and reads more only if memory lacks it.
func (s *Store) poll() error {
	ctx, cancel := context.WithTimeout(s.open, pollTimeout)
	defer cancel()
	asked := s.config.Now()
	var version int
	var seq int64
	err := s.db.read(ctx, func(t tx) (err error) {
		version, seq, err = t.meta()
		return err
	})
	if err != nil {
		return err
	}
	s.syncing.Lock()
	current := version == len(migrations) && seq == s.seq
	if current {
		s.ledger.TrustUntil(asked.Add(s.config.StaleAfter))
	}
	s.syncing.Unlock()
	if current {
		return nil
	}
	ctx, cancel = context.WithTimeout(s.open, loadTimeout)
	defer cancel()
	return s.refresh(ctx)
}

// refresh brings memory up to date without holding writers up.
func (s *Store) refresh(ctx context.Context) error {
	s.syncing.Lock()
	had := s.seq
	s.syncing.Unlock()
	return s.db.read(ctx, func(t tx) error {
		s.syncing.Lock()
		defer s.syncing.Unlock()
		if s.seq != had {
			return nil // a writer of this process caught up meanwhile, perhaps past t's snapshot
		}
		return s.catchUp(t)
	})
}

// catchUp brings memory to the state that t sees. The caller holds syncing.
func (s *Store) catchUp(t tx) error {
	asked := s.config.Now()
	version, seq, err := t.meta()
	if err != nil {
		return err
	}
	if version != len(migrations) {
		s.distrust()
		return newerSchema(version, len(migrations))
	}
	if s.seq != unloaded && s.seq < seq {
		if err := s.replay(t); err != nil && !errors.Is(err, errGap) {
			return err
		}
	}
	if s.seq != seq { // the first load, an import, a log that was cut, or a restored backup
		state := ledger.NewState()
		if err := t.entries(func(e ledger.Entry) error { return state.Apply(ledger.Edit{Entry: e}) }); err != nil {
			return err
		}
		s.ledger.Replace(state)
		s.seq = seq
	}
	s.ledger.TrustUntil(asked.Add(s.config.StaleAfter))
	return nil
}

var errGap = errors.New("the log does not lead on from memory")

func (s *Store) replay(t tx) error {
	var seq int64
	var text string
	return t.each("SELECT seq, edits FROM {}changes WHERE seq > $1 ORDER BY seq", []any{s.seq}, []any{&seq, &text}, func() error {
		var edits []ledger.Edit
		if seq != s.seq+1 || json.Unmarshal([]byte(text), &edits) != nil {
			return errGap
		}
		return s.apply(edits)
	})
}

// apply makes the next change in memory. The caller holds syncing.
func (s *Store) apply(edits []ledger.Edit) error {
	if err := s.ledger.Apply(edits); err != nil {
		s.distrust()
		return err
	}
	s.seq++
	return nil
}

// distrust fails all checks until everything has been loaded again.
func (s *Store) distrust() {
	s.seq = unloaded
	s.ledger.TrustUntil(time.Time{})
}

// entries calls each with every entry, those that others refer to first.
func (t tx) entries(each func(ledger.Entry) error) error {
	unread := 0
	if err := t.each("SELECT count(*) FROM {}entries", nil, []any{&unread}, nil); err != nil {
		return err
	}
	for _, kind := range ledger.Kinds() {
		e := ledger.Entry{Kind: kind}
		err := t.each("SELECT owner, name, value FROM {}entries WHERE kind = $1", []any{string(kind)}, []any{&e.Owner, &e.Name, &e.Value},
			func() error {
				unread--
				return each(e)
			})
		if err != nil {
			return err
		}
	}
	if unread != 0 {
		return fmt.Errorf("%d entries are of an unknown kind", unread)
	}
	return nil
}

// write runs work in a transaction while no other writer is at work anywhere, with memory up to date.
// Once that has committed it calls show, before the next writer of this process can start.
func (s *Store) write(ctx context.Context, work func(tx) error, show func() error) error {
	select {
	case s.writer <- struct{}{}:
		defer func() { <-s.writer }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.open.Err() != nil {
		return errClosed
	}
	err := s.db.write(ctx, func(t tx) error {
		s.syncing.Lock()
		err := s.catchUp(t)
		s.syncing.Unlock()
		if err != nil {
			return err
		}
		return work(t)
	})
	if err != nil {
		return err
	}
	return show()
}

// A journal is the store as its ledger sees it.
type journal struct{ store *Store }

func (j journal) Commit(ctx context.Context, by, summary string, plan func() ([]ledger.Edit, error)) error {
	return j.store.commit(ctx, by, summary, plan)
}

func (s *Store) commit(ctx context.Context, by, summary string, plan func() ([]ledger.Edit, error)) error {
	var edits []ledger.Edit
	var seq int64
	return s.write(ctx, func(t tx) (err error) {
		if edits, err = plan(); err == nil && len(edits) > 0 {
			seq, err = t.save(Change{Time: s.config.Now(), By: by, Summary: summary}, edits)
		}
		return err
	}, func() error {
		s.syncing.Lock()
		defer s.syncing.Unlock()
		if len(edits) == 0 || s.seq != seq-1 { // follow may have been quicker
			return nil
		}
		return s.apply(edits)
	})
}

// save writes a change's edits and its line of the log, and returns its number.
func (t tx) save(c Change, edits []ledger.Edit) (seq int64, err error) {
	for _, e := range edits {
		if e.Delete {
			err = t.exec("DELETE FROM {}entries WHERE kind = $1 AND owner = $2 AND name = $3", string(e.Kind), e.Owner, e.Name)
		} else {
			err = t.exec(`INSERT INTO {}entries VALUES ($1, $2, $3, $4)
				ON CONFLICT (kind, owner, name) DO UPDATE SET value = excluded.value`, string(e.Kind), e.Owner, e.Name, e.Value)
		}
		if err != nil {
			return 0, err
		}
	}
	text, err := json.Marshal(edits)
	if err != nil {
		return 0, err
	}
	return t.log([]Change{c}, string(text))
}
