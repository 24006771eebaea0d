package store

import (
	"fmt"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

const (
	// pruneEvery is also how long an entry is kept after it has expired, in case clocks differ.
	pruneEvery = time.Minute

	// Upkeep works in batches with a pause between them, so that it holds up no other write for long.
	upkeepBatch = 500
	upkeepPause = 25 * time.Millisecond
)

// keepUp saves uses and prunes, until the store is closed. It has a goroutine of its own,
// so that waiting for the writers' lock never delays a poll.
func (s *Store) keepUp(pruned time.Time) {
	ticker := time.NewTicker(2 * pollEvery)
	defer ticker.Stop()
	failing := false
	for {
		select {
		case <-s.open.Done():
			return
		case <-ticker.C:
		}
		if s.importing.Load() {
			continue
		}
		err := s.saveUses(s.open)
		if err != nil && !failing && s.open.Err() == nil {
			s.config.Logger.Warn("dsauth: cannot save the last use of sessions and tokens; will try again", "error", err)
		}
		failing = err != nil

		if now := s.config.Now(); now.Sub(pruned) >= pruneEvery && s.ledger.IsTrusted() {
			pruned = now
			if err := s.prune(); err != nil && s.open.Err() == nil {
				s.config.Logger.Warn("dsauth: cannot delete expired entries; will try again", "error", err)
			}
		}
	}
}

// pruneBefore returns the time by which something must have expired to be forgotten.
func (s *Store) pruneBefore() time.Time { return s.config.Now().Add(-pruneEvery) }

// prune deletes the entries and sessions that have expired. Each batch is a transaction, and stays done.
func (s *Store) prune() error {
	cutoff := s.pruneBefore()
	for {
		// It looks before it takes the writers' lock.
		var hasEntries bool
		err := s.ledger.Read(func(state *ledger.State) error {
			hasEntries = len(state.Expired(cutoff)) > 0
			return nil
		})
		if err != nil {
			return err
		}
		rows, err := s.queryActivity(s.open, "WHERE expires < $1 LIMIT $2", cutoff.Unix(), upkeepBatch)
		if err != nil || !hasEntries && len(rows) == 0 {
			return err
		}
		if err := s.pruneBatch(cutoff, rows); err != nil {
			return err
		}
		time.Sleep(upkeepPause)
	}
}

// pruneBatch chooses the entries inside the transaction, since an expired one may have been replaced
// just now. The expiry of a row never changes.
func (s *Store) pruneBatch(cutoff time.Time, rows []activityRow) error {
	return s.commitAbout(s.open, "", "", func(d *ledger.Draft, e *effect) error {
		entries := d.State.Expired(cutoff)
		entries = entries[:min(len(entries), upkeepBatch)]
		for _, entry := range entries {
			d.Delete(entry.Kind, entry.Owner, entry.Name)
		}
		for _, row := range rows {
			e.activity.forgetIDs = append(e.activity.forgetIDs, row.ID)
		}
		e.summary = fmt.Sprintf("forget %d expired entries", len(entries))
		return nil
	})
}
