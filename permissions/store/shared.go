package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// Sign-ins and logouts come in bursts, and each would wait for several round trips under the writers'
// lock. So those that wait at the same time share one transaction.

const maxSharing = 500

// A sharedChange is a change that asks no rule, and so can be planned without seeing the others in its
// transaction. Two that edit the same entry never share one.
type sharedChange struct {
	ctx  context.Context
	plan func() (effect, error)
	done chan error
}

// share makes a change together with any others that are waiting. It is durable when share returns nil.
func (s *Store) share(ctx context.Context, plan func() (effect, error)) error {
	if s.config.ReadOnly {
		return errReadOnly
	}
	// The transaction has limits of its own. This one bounds the wait for those before it.
	ctx, cancel := context.WithTimeout(ctx, s.config.LockTimeout+time.Minute)
	defer cancel()
	c := &sharedChange{ctx: ctx, plan: plan, done: make(chan error, 1)}
	select {
	case s.shared <- c:
	case <-s.open.Done():
		return errClosed
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	select {
	case err := <-c.done:
		return err
	case <-ctx.Done():
		return fmt.Errorf("the change may or may not have been saved: %w", unavailable(ctx.Err()))
	}
}

// commitShared serves share until the store is closed.
func (s *Store) commitShared() {
	for {
		select {
		case <-s.open.Done():
			return
		case first := <-s.shared:
			for waiting := []*sharedChange{first}; len(waiting) > 0; {
				waiting = s.commitTogether(waiting)
			}
		}
	}
}

// gather adds the changes that are waiting right now.
func (s *Store) gather(changes []*sharedChange) []*sharedChange {
	for len(changes) < maxSharing {
		select {
		case c := <-s.shared:
			changes = append(changes, c)
		default:
			return changes
		}
	}
	return changes
}

// commitTogether runs one transaction, and returns the changes that must wait for the next.
func (s *Store) commitTogether(changes []*sharedChange) (postponed []*sharedChange) {
	var began, saveFailed bool
	err := s.write(s.open, s.db, func(t tx, head position) (update, error) {
		began = true
		var effects []effect
		changes, effects, postponed = planTogether(s.gather(changes)) // more have come while the lock was taken
		u, err := s.save(t, head, effects...)
		saveFailed = err != nil
		return u, err
	})
	if !began {
		changes = s.gather(changes) // they would only fail in the same way, one wait after another
	}
	if saveFailed && len(changes) > 1 {
		s.commitEachAlone(changes)
		return postponed
	}
	for _, c := range changes {
		c.done <- err
	}
	return postponed
}

// planTogether returns the changes that go into a transaction with their effects, and those that must
// wait. It answers a change whose plan fails, or whose caller has gone.
func planTogether(changes []*sharedChange) (planned []*sharedChange, effects []effect, postponed []*sharedChange) {
	edited := map[entryKey]bool{}
	for _, c := range changes {
		e, err := c.planIfWanted()
		if err != nil {
			c.done <- err
			continue
		}
		if slices.ContainsFunc(e.edits, func(edit ledger.Edit) bool { return edited[keyOf(edit.Entry)] }) {
			postponed = append(postponed, c)
			continue
		}
		for _, edit := range e.edits {
			edited[keyOf(edit.Entry)] = true
		}
		planned = append(planned, c)
		effects = append(effects, e)
	}
	return planned, effects, postponed
}

func (c *sharedChange) planIfWanted() (effect, error) {
	if err := c.ctx.Err(); err != nil {
		return effect{}, unavailable(err)
	}
	return c.plan()
}

// commitEachAlone is for when the database refused a statement, which may be the fault of one change.
func (s *Store) commitEachAlone(changes []*sharedChange) {
	var outOfReach error
	for _, c := range changes {
		if outOfReach != nil {
			c.done <- outOfReach
			continue
		}
		began := false
		err := s.commit(s.open, func(tx) (effect, error) {
			began = true
			return c.planIfWanted()
		})
		if !began {
			outOfReach = err
		}
		c.done <- err
	}
}
