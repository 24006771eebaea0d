package ledger

import (
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

// State is all entries, indexed for checks. Only Apply changes it.
type State struct {
	Roles                 map[string]*Role
	Accounts              map[string]*Account
	Organizations, Groups map[string]*Team

	Revoked       map[string]time.Time        // a credential's id to its expiry
	RevokedActors map[string]time.Time        // an actor's id to when
	Tokens        map[string]map[string]Token // by actor's id, then credential's id
}

// A Role is capabilities under a name.
type Role struct {
	Name         string
	Capabilities []Capability
	Members      map[string]*Account

	first [1]Capability // where Capabilities starts out, which spares a check a cache miss
}

// An Account is a user or a tool. An id stays one or the other for good.
type Account struct {
	Tool, Retired, Sysadmin bool
	Capabilities            []Capability
	Roles                   []Assignment
	Organizations           map[string]bool

	first [1]Assignment // where Roles starts out, for the same reason
}

// An Assignment is a role that a user has.
type Assignment struct {
	Role    *Role
	Expires time.Time
}

// Holds reports whether the assignment has not yet expired. It reads the clock only if it must.
func (a *Assignment) Holds(now func() time.Time) bool {
	return a.Expires.IsZero() || now().Before(a.Expires)
}

// Assignment returns the account's assignment of a role, expired or not, or nil.
func (a *Account) Assignment(role *Role) *Assignment {
	for i := range a.Roles {
		if a.Roles[i].Role == role {
			return &a.Roles[i]
		}
	}
	return nil
}

// A Team is an organization or a group.
type Team struct {
	Retired bool
	Members map[string]string // a user's id to one of Ranks
	Admins  int
}

// A Token is what is kept of one that a user made: not enough to use it.
type Token struct {
	Issued  time.Time         `json:"issued"`
	Expires time.Time         `json:"expires,omitzero"`
	Actor   permissions.Actor `json:"actor"`
}

// NewState returns an empty State.
func NewState() *State {
	return &State{
		Roles: map[string]*Role{}, Accounts: map[string]*Account{},
		Organizations: map[string]*Team{}, Groups: map[string]*Team{},
		Revoked: map[string]time.Time{}, RevokedActors: map[string]time.Time{}, Tokens: map[string]map[string]Token{},
	}
}

// Role returns the role of that name.
func (s *State) Role(name string) (*Role, error) {
	if role := s.Roles[name]; role != nil {
		return role, nil
	}
	return nil, NotFoundf("there is no role %q", name)
}

// Tool returns the tool with that id, unless it was removed.
func (s *State) Tool(id string) (*Account, error) {
	switch a := s.Accounts[id]; {
	case a == nil || !a.Tool:
		return nil, NotFoundf("there is no tool %q", id)
	case a.Retired:
		return nil, NotFoundf("the tool %q was removed", id)
	default:
		return a, nil
	}
}

// User returns the user with that id: an empty account if there is none yet, an error if it is a tool.
func (s *State) User(id string) (*Account, error) {
	switch a := s.Accounts[id]; {
	case a == nil:
		return &Account{}, nil
	case a.Tool:
		return nil, Invalidf("%q is a tool, and cannot be a user", id)
	default:
		return a, nil
	}
}

// Teams returns the organizations or the groups.
func (s *State) Teams(kind Kind) map[string]*Team {
	if kind == KindGroup {
		return s.Groups
	}
	return s.Organizations
}

// Team returns an organization or a group, unless it was deleted.
func (s *State) Team(kind Kind, name string) (*Team, error) {
	if team := s.Teams(kind)[name]; team != nil && !team.Retired {
		return team, nil
	}
	return nil, NotFoundf("there is no %s %q", kind, name)
}
