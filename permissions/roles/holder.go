package roles

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// A Holder is a role, a user or a tool. A user and a role of one name have nothing to do with each other.
type Holder struct {
	kind ledger.Kind
	name string
}

// Role is the role of that name.
func Role(name string) Holder { return Holder{ledger.KindRole, name} }

// User is the user with that id. Users need not be created.
func User(id string) Holder { return Holder{ledger.KindUser, id} }

// Tool is the tool with that id.
func Tool(id string) Holder { return Holder{ledger.KindTool, id} }

func (h Holder) String() string { return fmt.Sprintf("%s %q", h.kind, h.name) }

func (h Holder) capabilityKind() ledger.Kind { return h.kind + "-capability" }

// path returns the path of the holder's entry, or of one below it.
func (h Holder) path(below ...string) []string {
	return append([]string{"auth", string(h.kind) + "s", h.name}, below...)
}

// A Capability is an op on the resources that a path pattern matches, under an id of its holder's.
type Capability struct {
	ID   string
	Op   string
	Path string
}

// A Holding is a capability that someone has, and through what.
type Holding struct {
	Capability

	// Role is empty for the holder's own capability. Expires is that role's, or zero for never.
	Role    string
	Expires time.Time
}

// An Assignment is a role that a user has until Expires, or for good if that is zero.
type Assignment struct {
	User, Role string
	Expires    time.Time
}

// Roles returns the names of all roles, sorted.
func (d *Directory) Roles() (names []string, err error) {
	err = d.ledger().Read(func(s *ledger.State) error {
		names = slices.Sorted(maps.Keys(s.Roles))
		return nil
	})
	return names, err
}

// Tools returns the ids of all tools, sorted, without those that were removed.
func (d *Directory) Tools() (ids []string, err error) {
	return d.ledger().AccountIDs(func(a *ledger.Account) bool { return a.Tool && !a.Retired })
}

// Holdings returns all that h holds now: its own capabilities, then those of its roles.
func (d *Directory) Holdings(h Holder) (holdings []Holding, err error) {
	add := func(list []ledger.Capability, role string, expires time.Time) {
		for _, c := range list {
			holdings = append(holdings, Holding{Capability{c.ID, c.Op, c.Pattern.String()}, role, expires})
		}
	}
	err = d.ledger().Read(func(s *ledger.State) error {
		own, err := s.Capabilities(h.capabilityKind(), h.name)
		if err != nil {
			return err
		}
		add(*own, "", time.Time{})
		if h.kind == ledger.KindUser {
			for _, a := range d.assignments(s, h) {
				add(s.Roles[a.Role].Capabilities, a.Role, a.Expires)
			}
		}
		return nil
	})
	return holdings, err
}

// Assignments returns a user's roles or a role's users, sorted, without those that have expired.
func (d *Directory) Assignments(h Holder) (assignments []Assignment, err error) {
	err = d.ledger().Read(func(s *ledger.State) error {
		_, err := s.Capabilities(h.capabilityKind(), h.name)
		if err == nil {
			assignments = d.assignments(s, h)
		}
		return err
	})
	return assignments, err
}

func (d *Directory) assignments(s *ledger.State, h Holder) (list []Assignment) {
	add := func(user string, a *ledger.Assignment) {
		if a.Holds(d.ledger().Now) {
			list = append(list, Assignment{user, a.Role.Name, a.Expires})
		}
	}
	if role := s.Roles[h.name]; h.kind == ledger.KindRole {
		for id, member := range role.Members {
			add(id, member.Assignment(role))
		}
	} else if account := s.Accounts[h.name]; account != nil {
		for i := range account.Roles {
			add(h.name, &account.Roles[i])
		}
	}
	slices.SortFunc(list, func(a, b Assignment) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Role, b.Role)) })
	return list
}
