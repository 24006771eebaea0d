package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/names"
	"github.com/dsauth-go/dsauth/internal/refuse"
	"github.com/dsauth-go/dsauth/permissions"
)

// A Book is one package's entries, indexed in the way that its checks need.
type Book interface {
	// Apply makes one edit, of a kind that was registered with the book. A database or an import may
	// hold anything, so it must refuse an entry that it does not understand or that refers to nothing.
	Apply(Edit) error
}

// A VerifyingBook has rules that span several entries, such as "an organization has an admin".
type VerifyingBook interface {
	Book

	// Verify refuses a state that changes could not have led to. An import calls it.
	Verify() error
}

// An ExpiringBook has entries that stop mattering with time, which the store deletes.
type ExpiringBook interface {
	Book

	// Expired returns the entries that had stopped mattering by the given time.
	Expired(by time.Time) []Entry
}

// An IssuingBook has entries that users hand out as they would a credential, such as invitations.
type IssuingBook interface {
	Book

	// IssuedBy returns the entries that go when all credentials of the actor with that id are revoked.
	IssuedBy(id string) []Entry
}

// A UserBook has entries about users, which go when the user is deleted.
type UserBook interface {
	Book

	// Belongings returns the book's entries about the user with that id.
	// The checker, which may be nil, tells a rule what the app has declared.
	Belongings(id string, checker *permissions.Checker) []Belonging
}

// A Belonging is an entry about a user.
type Belonging struct {
	Entry

	// Text describes it to an operator: `admin of the organization "acme"`.
	Text string

	// Last says that no one else fills this place, so the user cannot be deleted yet.
	Last bool
}

// A KindInfo is what the ledger needs to know of a kind.
type KindInfo struct {
	Kind Kind

	// Named says whether entries of this kind have a Name.
	Named bool

	// Order places the kind when entries are loaded or exported: after every kind that it refers to.
	Order int
}

// A registration is a kind, and which of a State's books takes its entries.
type registration struct {
	KindInfo
	book int
}

// These are filled while packages are initialized, and only read afterwards.
var (
	bookMakers    []func(*State) Book
	registrations = map[Kind]registration{}
)

// A Key finds one book in any [State].
type Key[B Book] struct{ index int }

// Register adds a book to every State, for entries of the given kinds. Call it to initialize a
// package-level variable, as one registers a database/sql driver. The State that newBook gets
// already has the books of the packages that the caller imports.
func Register[B Book](newBook func(*State) B, kinds ...KindInfo) Key[B] {
	index := len(bookMakers)
	bookMakers = append(bookMakers, func(s *State) Book { return newBook(s) })
	for _, info := range kinds {
		if _, taken := registrations[info.Kind]; taken {
			panic("ledger: the kind " + info.Kind + " is registered twice")
		}
		registrations[info.Kind] = registration{info, index}
	}
	return Key[B]{index}
}

// In returns the key's book in s.
func (k Key[B]) In(s *State) B { return s.books[k.index].(B) }

// Kinds returns every registered kind, each after those that it refers to.
func Kinds() []Kind {
	var kinds []Kind
	for kind := range registrations {
		kinds = append(kinds, kind)
	}
	slices.SortFunc(kinds, CompareKinds)
	return kinds
}

// CompareKinds orders two kinds as [Kinds] does.
func CompareKinds(a, b Kind) int {
	return cmp.Or(cmp.Compare(registrations[a].Order, registrations[b].Order), cmp.Compare(a, b))
}

// checkKey refuses an entry of an unknown kind, or with a key that cannot be stored.
func (e Entry) checkKey() error {
	info, known := registrations[e.Kind]
	switch {
	case !known:
		return refuse.Invalidf("unknown kind")
	case info.Named:
		if err := names.Check(e.Name); err != nil {
			return err
		}
	case e.Name != "":
		return refuse.Invalidf("this kind takes no name")
	}
	if e.Maker != "" {
		if err := names.Check(e.Maker); err != nil {
			return err
		}
	}
	return names.Check(e.Owner)
}
