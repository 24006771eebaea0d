package store

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

// RecordSession notes that a session has started, so that [Store.Sessions] can list it. If its actor
// has reached the limit, 1,000 by default, their longest unused session is revoked to make room.
func (s *Store) RecordSession(ctx context.Context, session permissions.SessionRecord) error {
	row := activityRow{
		Kind: kindSession, ID: session.ID, Owner: session.Actor.ID(),
		Issued: session.Issued, Expires: session.Expires, LastUsed: later(session.LastUsed, session.Issued),
		IdleSeconds: int64(session.Idle / time.Second), Browser: session.Browser, System: session.System,
	}
	if err := row.check(); err != nil {
		return err
	}
	var tooMany atomic.Bool // the transaction may outlast this call
	err := s.shareAbout(ctx, row.Owner, row.Owner, func(_ *ledger.Draft, e *effect) error {
		e.activity.insert = []activityRow{row}
		e.tooManySessions = &tooMany
		return nil
	})
	if err != nil {
		return err
	}
	s.uses.isFirstInPeriod(row.ID, row.LastUsed) // so its first requests write nothing more
	if tooMany.Load() {
		return s.makeRoomFor(ctx, row)
	}
	return nil
}

// flagTooManySessions tells each effect that recorded a session whether its owner is now past the limit.
// One query serves all that share a transaction.
func (s *Store) flagTooManySessions(t tx, effects []effect) error {
	flags := map[string][]*atomic.Bool{}
	for _, e := range effects {
		if e.tooManySessions != nil {
			owner := e.activity.insert[0].Owner
			flags[owner] = append(flags[owner], e.tooManySessions)
		}
	}
	if len(flags) == 0 {
		return nil
	}
	query, args := fillRows("SELECT owner FROM {}activity WHERE kind = $1 AND owner IN ({rows}) GROUP BY owner HAVING count(*) > $2",
		singles(slices.Collect(maps.Keys(flags))), []any{string(kindSession), s.limit(kindSession)})
	var owner string
	return t.each(query, args, []any{&owner}, func() error {
		for _, flag := range flags[owner] {
			flag.Store(true)
		}
		return nil
	})
}

// makeRoomFor revokes the sessions that it drops, so that no live one goes unlisted.
func (s *Store) makeRoomFor(ctx context.Context, session activityRow) error {
	surplus, err := s.queryActivity(ctx,
		"WHERE owner = $1 AND kind = $2 AND id <> $3 AND expires >= $4 ORDER BY last_used DESC, issued DESC LIMIT 100 OFFSET $5",
		session.Owner, string(kindSession), session.ID, s.config.Now().Unix(), s.limit(kindSession)-1)
	if err != nil {
		return err
	}
	for _, row := range surplus {
		if err := s.Revoke(ctx, row.Owner, row.session().Credential); err != nil {
			return err
		}
	}
	return nil
}

// Sessions returns the recorded sessions of the actor with that id that are within their lifetime and
// not revoked, newest first. Some may be past their idle limit. It reads the database.
func (s *Store) Sessions(ctx context.Context, id string) ([]permissions.SessionRecord, error) {
	rows, err := s.activityOf(ctx, kindSession, id)
	if err != nil {
		return nil, err
	}
	var sessions []permissions.SessionRecord
	err = s.ledger.Read(func(state *ledger.State) error {
		for _, row := range rows {
			// A revocation deletes the row, unless it came just before the row was written.
			if !credentialsKey.In(state).isRevoked(id, row.ID, row.Issued) {
				sessions = append(sessions, row.session())
			}
		}
		return nil
	})
	return sessions, err
}

func (row activityRow) session() permissions.SessionRecord {
	return permissions.SessionRecord{
		Credential: permissions.Credential{
			Actor: permissions.Actor{"id": row.Owner}, ID: row.ID, Issued: row.Issued, Expires: row.Expires, LastUsed: row.LastUsed,
		},
		Idle: time.Duration(row.IdleSeconds) * time.Second, Browser: row.Browser, System: row.System,
	}
}
