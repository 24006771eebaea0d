package store

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/internal/refuse"
	"github.com/dsauth-go/dsauth/permissions"
)

const (
	// An entry is kept for pruneEvery after its credential has expired, in case clocks differ.
	pruneEvery = time.Minute

	maxTokensPerActor = 1000
	maxTokenRecord    = 4096
)

// Revoked reports, from memory, whether c or its actor has been revoked since c was issued.
// A credential with no time of issue counts as older than any revocation.
func (s *Store) Revoked(_ context.Context, c permissions.Credential) (gone bool, err error) {
	err = s.ledger.Read(func(state *ledger.State) error {
		gone = credentialsKey.In(state).isRevoked(c.Actor.ID(), c.ID, c.Issued)
		return nil
	})
	return gone || err != nil, err
}

// Revoke ends one cookie or token and its copies. The log has it under the actor id by,
// which is empty for the operator.
func (s *Store) Revoke(ctx context.Context, by string, c permissions.Credential) error {
	owner := c.Actor.ID()
	return s.ledger.Operator(by).Change(ctx, fmt.Sprintf("revoke credential %q of %q", c.ID, owner), func(d *ledger.Draft) error {
		b := credentialsKey.In(d.State)
		if _, listed := b.tokens[owner][c.ID]; listed {
			d.Delete(kindToken, owner, c.ID)
		}
		if _, done := b.revoked[c.ID]; !done && !expired(c.Expires, s.config.Now().Add(-pruneEvery)) {
			d.Put(kindRevoked, c.ID, "", ledger.FormatTime(c.Expires))
		}
		return nil
	})
}

// RevokeActor ends every cookie and token issued so far to the actor with that id. One that this
// machine makes after the call returns is good. The argument by is as for [Store.Revoke].
func (s *Store) RevokeActor(ctx context.Context, by, id string) error {
	err := s.ledger.Operator(by).Change(ctx, fmt.Sprintf("revoke all credentials of %q", id), func(d *ledger.Draft) error {
		b := credentialsKey.In(d.State)
		at := slices.MaxFunc([]time.Time{s.config.Now(), b.revokedActors[id]}, time.Time.Compare)
		for tokenID, token := range b.tokens[id] {
			at = slices.MaxFunc([]time.Time{at, token.Issued}, time.Time.Compare) // its maker's clock may be ahead
			d.Delete(kindToken, id, tokenID)
		}
		d.Put(kindRevokedActor, id, "", ledger.FormatTime(at))
		return nil
	})
	// A credential of the very instant counts as revoked, so let a coarse clock move on.
	for returned := time.Now().UnixNano(); time.Now().UnixNano() == returned; {
		time.Sleep(time.Millisecond)
	}
	return err
}

// RecordToken notes that an actor made a token, so that [Store.Tokens] can list it.
// An actor can have 1,000 that have not expired. Restrictions past 4 KiB are not kept.
func (s *Store) RecordToken(ctx context.Context, c permissions.Credential) error {
	owner := c.Actor.ID()
	token := tokenRecord{Issued: c.Issued.UTC(), Expires: c.Expires.UTC(), Actor: c.Actor}
	value, err := json.Marshal(token)
	if len(value) > maxTokenRecord {
		token.Actor = permissions.Actor{"id": c.Actor["id"], "token": c.Actor["token"], "_r": "too long to keep"}
		value, err = json.Marshal(token)
	}
	if err != nil {
		return err
	}
	return s.ledger.Operator(owner).Change(ctx, fmt.Sprintf("create token %q", c.ID), func(d *ledger.Draft) error {
		if len(credentialsKey.In(d.State).tokens[owner]) >= maxTokensPerActor {
			return refuse.Invalidf("past the limit of %d tokens for one actor; revoke some first", maxTokensPerActor)
		}
		d.Put(kindToken, owner, c.ID, string(value))
		return nil
	})
}

// Tokens returns the recorded tokens of the actor with that id that still hold, newest first.
func (s *Store) Tokens(_ context.Context, id string) (tokens []permissions.Credential, err error) {
	err = s.ledger.Read(func(state *ledger.State) error {
		for tokenID, t := range credentialsKey.In(state).tokens[id] {
			if !expired(t.Expires, s.config.Now()) && !credentialsKey.In(state).isRevoked(id, tokenID, t.Issued) {
				tokens = append(tokens, permissions.Credential{Actor: maps.Clone(t.Actor), ID: tokenID, Issued: t.Issued, Expires: t.Expires})
			}
		}
		return nil
	})
	slices.SortFunc(tokens, func(a, b permissions.Credential) int { return b.Issued.Compare(a.Issued) })
	return tokens, err
}

// prune deletes the entries of credentials that have expired. It looks before it takes the writers' lock.
func (s *Store) prune() {
	var keys []ledger.Entry
	cutoff := s.config.Now().Add(-pruneEvery)
	err := s.ledger.Read(func(state *ledger.State) error {
		keys = state.Expired(cutoff)
		return nil
	})
	ctx, cancel := context.WithTimeout(s.open, pollTimeout)
	defer cancel()
	for batch := range slices.Chunk(keys, 1000) {
		err = s.ledger.Operator("").Change(ctx, fmt.Sprintf("forget %d expired credentials", len(batch)), func(d *ledger.Draft) error {
			for _, key := range batch {
				d.Delete(key.Kind, key.Owner, key.Name)
			}
			return nil
		})
		if err != nil {
			break
		}
	}
	if err != nil && s.open.Err() == nil {
		s.config.Logger.Warn("dsauth: cannot delete expired entries; will try again", "error", err)
	}
}
