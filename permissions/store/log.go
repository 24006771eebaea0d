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
		last, err := t.head()
		if err != nil {
			return err
		}
		var after int64
		if limit > 0 {
			after = last.seq - int64(limit)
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

// A logRow is a change as the log stores it.
type logRow struct {
	Change
	edits string // JSON, or empty if other instances must load everything anew
}

// log appends rows to the history that ends at from, and returns its new end.
func (t tx) log(from position, rows []logRow) (position, error) {
	at := from
	values := make([][]any, len(rows))
	for i, row := range rows {
		next := position{seq: at.seq + 1, mark: newMark()}
		values[i] = []any{next.seq, ledger.FormatTime(row.Time), row.By, row.Summary, row.edits, next.mark, at.mark}
		at = next
	}
	err := t.execRows("INSERT INTO {}changes (seq, made_at, made_by, summary, edits, mark, follows) VALUES {rows}", values)
	if err != nil {
		return position{}, err
	}
	return at, t.exec("UPDATE {}meta SET seq = $1, mark = $2", at.seq, at.mark)
}
