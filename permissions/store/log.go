package store

import (
	"context"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// A Change is one line of the log.
type Change struct {
	Time time.Time `json:"time"`

	// By is the id of the actor who made the change, or empty for the operator.
	By      string `json:"by,omitempty"`
	Summary string `json:"summary"`
}

// Log returns the latest changes, oldest first. A limit of zero or less gives them all.
func (s *Store) Log(ctx context.Context, limit int) (changes []Change, err error) {
	err = s.db.read(ctx, func(t tx) error {
		_, last, err := t.meta()
		if err != nil {
			return err
		}
		var after int64
		if limit > 0 {
			after = last - int64(limit)
		}
		changes, err = t.changes(after)
		return err
	})
	return changes, err
}

func (t tx) changes(after int64) (changes []Change, err error) {
	var c Change
	var at string
	err = t.each("SELECT made_at, made_by, summary FROM {}changes WHERE seq > $1 ORDER BY seq", []any{after}, []any{&at, &c.By, &c.Summary},
		func() (err error) {
			c.Time, err = ledger.ParseTime(at)
			changes = append(changes, c)
			return err
		})
	return changes, err
}

// log numbers and appends changes, and returns the last number.
func (t tx) log(changes []Change, edits string) (int64, error) {
	_, seq, err := t.meta()
	if err != nil {
		return 0, err
	}
	err = t.insert("{}changes", len(changes), func(i int) []any {
		return []any{seq + int64(i) + 1, ledger.FormatTime(changes[i].Time), changes[i].By, changes[i].Summary, edits}
	})
	if err != nil {
		return 0, err
	}
	seq += int64(len(changes))
	return seq, t.exec("UPDATE {}meta SET seq = $1", seq)
}
