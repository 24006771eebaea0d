package ledger

import (
	"fmt"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

// A State is all entries, each in its book. Only Apply changes it.
type State struct {
	books []Book
}

// NewState returns a State with no entries.
func NewState() *State {
	s := &State{}
	for _, newBook := range bookMakers {
		s.books = append(s.books, newBook(s))
	}
	return s
}

// Apply hands an edit to the book that keeps its kind.
func (s *State) Apply(e Edit) error {
	err := e.checkKey()
	if err == nil {
		err = s.books[registrations[e.Kind].book].Apply(e)
	}
	if err != nil {
		// The cause is not wrapped: damaged data must not pass for a caller's mistake.
		return fmt.Errorf("entry %q %q %q: %s", e.Kind, e.Owner, e.Name, err.Error())
	}
	return nil
}

// Verify asks every [VerifyingBook].
func (s *State) Verify() error {
	for _, book := range s.books {
		if verifying, ok := book.(VerifyingBook); ok {
			if err := verifying.Verify(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Expired asks every [ExpiringBook].
func (s *State) Expired(by time.Time) []Entry {
	var expired []Entry
	for _, book := range s.books {
		if expiring, ok := book.(ExpiringBook); ok {
			expired = append(expired, expiring.Expired(by)...)
		}
	}
	return expired
}

// IssuedBy asks every [IssuingBook].
func (s *State) IssuedBy(id string) []Entry {
	var issued []Entry
	for _, book := range s.books {
		if issuing, ok := book.(IssuingBook); ok {
			issued = append(issued, issuing.IssuedBy(id)...)
		}
	}
	return issued
}

// Belongings asks every [UserBook]. The entries can be deleted in the order returned,
// since each comes before those that it refers to.
func (s *State) Belongings(id string, checker *permissions.Checker) []Belonging {
	var all []Belonging
	for _, book := range s.books {
		if users, ok := book.(UserBook); ok {
			all = append(all, users.Belongings(id, checker)...)
		}
	}
	slices.SortStableFunc(all, func(a, b Belonging) int { return CompareKinds(b.Kind, a.Kind) })
	return all
}
