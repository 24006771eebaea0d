// Package orgs is a [permissions.Rule] for organizations, their members and their private datasets.
//
// The model is CKAN's, and fits any app with tenants: read "project" or "document" for "dataset".
// A [Directory] keeps organizations, groups, members and sysadmins. The app keeps its datasets,
// and tells the rule about one through [Config.Dataset].
package orgs

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
)

// A Role is what a user is in an organization or a group. The zero Role is no member at all.
type Role string

// The roles. Each can do all that the one before can.
const (
	Member Role = "member" // views private datasets
	Editor Role = "editor" // updates and deletes datasets
	Admin  Role = "admin"  // creates and publishes datasets, and manages members
)

// A Team is an organization or a group. The two have separate names.
type Team struct {
	kind ledger.Kind
	name string
}

// Organization is the organization of that name.
func Organization(name string) Team { return Team{ledger.KindOrganization, name} }

// Group is the group of that name. Groups own no datasets.
func Group(name string) Team { return Team{ledger.KindGroup, name} }

func (t Team) String() string { return fmt.Sprintf("%s %q", t.kind, t.name) }

func (t Team) memberKind() ledger.Kind { return t.kind + "-member" }

// action picks the action for this kind of team.
func (t Team) action(forOrganization, forGroup string) string {
	if t.kind == ledger.KindGroup {
		return forGroup
	}
	return forOrganization
}

// A Directory holds organizations, groups, members and sysadmins. It is safe for concurrent use.
// Get one from [New] or from package store. Its lists are not authorized: guard the pages that show them.
type Directory struct {
	handle
}

type handle = ledger.Handle

// New returns an empty Directory that lives in memory.
func New() *Directory { return ledger.Attach(&Directory{}, ledger.New(time.Now, nil)) }

func (d *Directory) ledger() *ledger.Ledger { return ledger.Of(&d.handle) }

// Organizations returns the names of all organizations, sorted.
func (d *Directory) Organizations() ([]string, error) { return d.names(ledger.KindOrganization) }

// Groups returns the names of all groups, sorted.
func (d *Directory) Groups() ([]string, error) { return d.names(ledger.KindGroup) }

func (d *Directory) names(kind ledger.Kind) (names []string, err error) {
	err = d.ledger().Read(func(s *ledger.State) error {
		for name, team := range s.Teams(kind) {
			if !team.Retired {
				names = append(names, name)
			}
		}
		return nil
	})
	slices.Sort(names)
	return names, err
}

// Members returns the role of each of a team's members, by id.
func (d *Directory) Members(t Team) (members map[string]Role, err error) {
	err = d.ledger().Read(func(s *ledger.State) error {
		team, err := s.Team(t.kind, t.name)
		if err != nil {
			return err
		}
		members = make(map[string]Role, len(team.Members))
		for id, role := range team.Members {
			members[id] = Role(role)
		}
		return nil
	})
	return members, err
}

// OrganizationsOf returns the names of the organizations that a user is in, sorted.
func (d *Directory) OrganizationsOf(id string) (names []string, err error) {
	err = d.ledger().Read(func(s *ledger.State) error {
		if a := s.Accounts[id]; a != nil {
			names = slices.Sorted(maps.Keys(a.Organizations))
		}
		return nil
	})
	return names, err
}

// Sysadmins returns the ids of the sysadmins in the directory, sorted.
func (d *Directory) Sysadmins() (ids []string, err error) {
	return d.ledger().AccountIDs(func(a *ledger.Account) bool { return a.Sysadmin })
}
