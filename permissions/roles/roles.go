// Package roles is a [permissions.Rule] that allows what an actor's capabilities cover.
//
// A capability is an op on a path pattern, held by a role, a user or a tool. Users have any number
// of roles, found by the actor's id. A tool is a service account, which may do nothing but what its
// own capabilities cover. The model is rEEEductio's.
//
// A pattern is segments joined by "/". Besides plain text, a segment can be:
//
//	{any}    exactly one segment
//	{self}   the actor's id
//	{other}  any one segment but the actor's id
//	{...}    any number of segments, zero included; last only
package roles

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

// The ops. They are actions of any depth that deny by default.
const (
	Read   = "read"
	Create = "create" // a write where the resource does not exist
	Modify = "modify" // a write where it does
	Delete = "delete"
	Write  = "write" // as a capability, it grants the other four too
)

// A Directory holds roles, users and tools, and is the rule that decides by them.
// It is safe for concurrent use. Get one from [New] or from package store.
type Directory struct {
	handle
}

type handle = ledger.Handle

// New returns an empty Directory that lives in memory, for apps that declare their roles in Go.
func New() *Directory { return ledger.Attach(&Directory{}, ledger.New(time.Now, nil)) }

func (d *Directory) ledger() *ledger.Ledger { return ledger.Of(&d.handle) }

// account calls read with the account of an id, if there is one.
func (d *Directory) account(id string, read func(*ledger.Account)) error {
	if id == "" {
		return nil
	}
	return d.ledger().Read(func(s *ledger.State) error {
		if a := s.Accounts[id]; a != nil {
			read(a)
		}
		return nil
	})
}

// String names the rule in explanations.
func (d *Directory) String() string { return "roles" }

// Declare brings the five ops to a checker, and tells it who is a tool.
func (d *Directory) Declare() permissions.Declaration {
	var actions []permissions.Action
	for _, op := range ledger.Ops {
		actions = append(actions, permissions.Action{Name: op, Depth: permissions.AnyDepth})
	}
	return permissions.Declaration{Actions: actions, Restricts: func(actor permissions.Actor) (tool bool, err error) {
		err = d.account(actor.ID(), func(a *ledger.Account) { tool = a.Tool })
		return tool, err
	}}
}

// Decide allows what a capability covers. Of the rest it says nothing, except to a tool, which it denies.
func (d *Directory) Decide(_ context.Context, req permissions.Request) (opinion permissions.Opinion, err error) {
	id := req.Actor.ID()
	err = d.account(id, func(a *ledger.Account) {
		if c := d.covering(a, id, &req); c != nil {
			opinion = permissions.Grant(c.Reason)
		} else if a.Retired {
			opinion = permissions.Veto("the actor is a tool that was removed")
		} else if a.Tool {
			opinion = permissions.Veto("the actor is a tool, and none of its capabilities covers this")
		}
	})
	return opinion, err
}

func (d *Directory) covering(a *ledger.Account, id string, req *permissions.Request) *ledger.Capability {
	if !slices.Contains(ledger.Ops, req.Action) {
		return nil
	}
	find := func(list []ledger.Capability) *ledger.Capability {
		for i := range list {
			if c := &list[i]; c.Grants(req.Action) && c.Pattern.Matches(req.Resource, id) {
				return c
			}
		}
		return nil
	}
	for i := range a.Roles {
		if c := find(a.Roles[i].Role.Capabilities); c != nil && a.Roles[i].Holds(d.ledger().Now) {
			return c
		}
	}
	return find(a.Capabilities)
}

// CompleteActor returns actor with its roles added to its "roles", where allow blocks can see them.
// A tool loses any that it claims. Give it to middleware.Config.CompleteActor.
func (d *Directory) CompleteActor(_ context.Context, actor permissions.Actor) (permissions.Actor, error) {
	var names []string
	tool := false
	err := d.account(actor.ID(), func(a *ledger.Account) {
		tool = a.Tool
		for _, assigned := range a.Roles {
			if assigned.Holds(d.ledger().Now) {
				names = append(names, assigned.Role.Name)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	if len(names) == 0 && !tool {
		return actor, nil
	}
	completed := maps.Clone(actor)
	if tool {
		delete(completed, "roles")
		return completed, nil
	}
	var all []any
	if actor["roles"] != nil {
		claimed, err := jsonval.Normalize(actor["roles"])
		if err != nil {
			return nil, err
		}
		if list, isList := claimed.([]any); isList {
			all = list
		} else if claimed != nil {
			all = []any{claimed}
		}
	}
	slices.Sort(names)
	for _, name := range names {
		if !slices.Contains(all, any(name)) {
			all = append(all, name)
		}
	}
	completed["roles"] = all
	return completed, nil
}
