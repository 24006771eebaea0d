package store

import (
	"context"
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
	if err := s.makeRoomForSession(ctx, row.Owner); err != nil {
		return err
	}
	err := s.shareAbout(ctx, row.Owner, row.Owner, func(_ *ledger.Draft, e *effect) error {
		e.activity.insert = []activityRow{row}
		return nil
	})
	if err == nil {
		s.uses.isFirstInPeriod(row.ID, row.LastUsed) // so its first requests write nothing more
	}
	return err
}

// makeRoomForSession revokes what it drops, so that no live session goes unlisted.
// Sign-ins at the same moment can pass the limit by a few, which the next one mends.
func (s *Store) makeRoomForSession(ctx context.Context, owner string) error {
	surplus, err := s.queryActivity(ctx, "WHERE owner = $1 AND kind = $2 AND expires >= $3 ORDER BY last_used DESC, issued DESC LIMIT 100 OFFSET $4",
		owner, string(kindSession), s.config.Now().Unix(), s.limit(kindSession)-1)
	if err != nil {
		return err
	}
	for _, row := range surplus {
		if err := s.Revoke(ctx, owner, row.session().Credential); err != nil {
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
