// Package ledger is the memory behind roles, organizations and revocations.
//
// All three are entries, and every change is a list of edits to them. So package store can keep
// them, and carry them to other instances, without knowing what they mean.
package ledger

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsauth-go/dsauth/internal/percore"
	"github.com/dsauth-go/dsauth/permissions"
)

// A Journal makes changes last. It runs plan while no other writer can run anywhere, and with the
// ledger up to date. Then it saves the edits and applies them to the ledger.
type Journal func(ctx context.Context, by, summary string, plan func() ([]Edit, error)) error

// A Ledger guards a State.
type Ledger struct {
	now     func() time.Time
	journal Journal

	// A reader takes its own core's lock. A writer takes editing, and then every core's.
	locks   *percore.Set[sync.RWMutex]
	editing sync.Mutex
	state   *State

	trustedUntil atomic.Pointer[time.Time] // nil is for ever
}

var errStale = fmt.Errorf("%w: the store has been out of reach for longer than its stale limit", permissions.ErrUnavailable)

// New returns an empty ledger. With a nil journal, it lives in memory only.
func New(now func() time.Time, journal Journal) *Ledger {
	l := &Ledger{now: now, journal: journal, locks: percore.New[sync.RWMutex](), state: NewState()}
	if journal == nil {
		var writer sync.Mutex
		l.journal = func(_ context.Context, _, _ string, plan func() ([]Edit, error)) error {
			writer.Lock()
			defer writer.Unlock()
			edits, err := plan()
			if err != nil {
				return err
			}
			return l.Apply(edits)
		}
	}
	return l
}

// Now reads the ledger's clock.
func (l *Ledger) Now() time.Time { return l.now() }

// TrustUntil makes every Read fail from the given time on.
func (l *Ledger) TrustUntil(t time.Time) { l.trustedUntil.Store(&t) }

// Read calls read with the state, which it must neither change nor keep. It must not call Read again.
func (l *Ledger) Read(read func(*State) error) error {
	lock := l.locks.Local()
	lock.RLock()
	defer lock.RUnlock()
	if until := l.trustedUntil.Load(); until != nil && !l.now().Before(*until) {
		return errStale
	}
	return read(l.state)
}

// AccountIDs returns the ids of the accounts that match, sorted.
func (l *Ledger) AccountIDs(match func(*Account) bool) (ids []string, err error) {
	err = l.Read(func(s *State) error {
		for id, a := range s.Accounts {
			if match(a) {
				ids = append(ids, id)
			}
		}
		return nil
	})
	slices.Sort(ids)
	return ids, err
}

// Apply makes edits so that a reader sees all or none. If one fails, the state is no longer trusted.
func (l *Ledger) Apply(edits []Edit) (err error) {
	l.exclusively(func() {
		for _, e := range edits {
			if err = l.state.Apply(e); err != nil {
				l.TrustUntil(time.Time{})
				return
			}
		}
	})
	return err
}

// Replace puts another state in place of the present one.
func (l *Ledger) Replace(s *State) { l.exclusively(func() { l.state = s }) }

func (l *Ledger) exclusively(f func()) {
	l.editing.Lock()
	defer l.editing.Unlock()
	for _, lock := range l.locks.All() {
		lock.Lock()
		defer lock.Unlock()
	}
	f()
}
