package orgs

import (
	"context"
	"fmt"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/permissions"
)

// A Manager changes a [Directory]. Each change is whole or not at all, and shows when the call returns.
// A refusal wraps [permissions.ErrNotAuthorized], [permissions.ErrNotFound] or [permissions.ErrInvalid].
// No Manager can leave a team without an admin.
type Manager struct {
	author ledger.Author
}

// Operator returns the Manager that may do anything. Never use it on a user's word.
func (d *Directory) Operator() Manager { return Manager{d.ledger().Operator("")} }

// As returns the Manager that acts for actor, as far as the checker allows.
// The checker must have a [Rule] of d's among its rules.
func (d *Directory) As(checker *permissions.Checker, actor permissions.Actor) Manager {
	return Manager{d.ledger().As(checker, actor)}
}

// Create makes a team with the id of its first admin. An actor can name only themselves.
func (m Manager) Create(ctx context.Context, t Team, admin string) error {
	return m.author.Change(ctx, "create "+t.String(), func(d *ledger.Draft) error {
		if !d.IsOperator() && admin != d.Actor().ID() {
			return fmt.Errorf("%w: whoever creates a team is its first admin", permissions.ErrNotAuthorized)
		}
		if err := d.Need(ctx, t.action(CreateOrganization, CreateGroup)); err != nil {
			return err
		}
		if old := d.Teams(t.kind)[t.name]; old != nil && old.Retired {
			return ledger.Invalidf("the %v was deleted, and its name is retired because datasets may still name it", t)
		} else if old != nil {
			return ledger.Exists(t)
		}
		_, err := d.PutUser(admin)
		d.Put(t.kind, t.name, "", "")
		d.Put(t.memberKind(), t.name, admin, string(Admin))
		return err
	})
}

// change makes a change to a team that exists, and on which the author may perform action.
func (m Manager) change(ctx context.Context, summary, action string, t Team, plan func(*ledger.Draft, *ledger.Team) error) error {
	return m.author.Change(ctx, summary, func(d *ledger.Draft) error {
		if err := d.Need(ctx, action, t.name); err != nil {
			return err
		}
		team, err := d.Team(t.kind, t.name)
		if err != nil {
			return err
		}
		return plan(d, team)
	})
}

// Delete deletes a team. An organization's name is retired for good, because datasets may still name it.
func (m Manager) Delete(ctx context.Context, t Team) error {
	return m.change(ctx, "delete "+t.String(), t.action(DeleteOrganization, DeleteGroup), t, func(d *ledger.Draft, team *ledger.Team) error {
		for id := range team.Members {
			d.Delete(t.memberKind(), t.name, id)
		}
		if t.kind == ledger.KindGroup {
			d.Delete(t.kind, t.name, "")
		} else {
			d.Put(t.kind, t.name, "", ledger.Retired)
		}
		return nil
	})
}

// SetMember adds a user to a team, or changes their role in it.
func (m Manager) SetMember(ctx context.Context, t Team, id string, role Role) error {
	summary := fmt.Sprintf("make %q %s of %v", id, role, t)
	return m.change(ctx, summary, t.action(ManageMembers, ManageGroupMembers), t, func(d *ledger.Draft, team *ledger.Team) error {
		if ranks[role] == 0 {
			return ledger.Invalidf("unknown role %q; use member, editor or admin", role)
		}
		if _, err := d.PutUser(id); err != nil {
			return err
		}
		d.Put(t.memberKind(), t.name, id, string(role))
		if role == Admin {
			return nil
		}
		return keepAnAdmin(t, team, id)
	})
}

// RemoveMember takes a user out of a team.
func (m Manager) RemoveMember(ctx context.Context, t Team, id string) error {
	summary := fmt.Sprintf("remove %q from %v", id, t)
	return m.change(ctx, summary, t.action(ManageMembers, ManageGroupMembers), t, func(d *ledger.Draft, team *ledger.Team) error {
		if team.Members[id] == "" {
			return ledger.NotFoundf("%q is not in the %v", id, t)
		}
		d.Delete(t.memberKind(), t.name, id)
		return keepAnAdmin(t, team, id)
	})
}

func keepAnAdmin(t Team, team *ledger.Team, leaving string) error {
	if team.Admins == 1 && Role(team.Members[leaving]) == Admin {
		return ledger.Invalidf("%q is the last admin of the %v; make someone else an admin first", leaving, t)
	}
	return nil
}

// AddSysadmin makes a user a sysadmin. An actor must be one of the directory's to do so.
func (m Manager) AddSysadmin(ctx context.Context, id string) error {
	return m.author.Change(ctx, fmt.Sprintf("add sysadmin %q", id), func(d *ledger.Draft) error {
		if err := needSysadmin(ctx, d); err != nil {
			return err
		}
		_, err := d.PutUser(id)
		d.Put(ledger.KindSysadmin, id, "", "")
		return err
	})
}

// RemoveSysadmin undoes [Manager.AddSysadmin].
func (m Manager) RemoveSysadmin(ctx context.Context, id string) error {
	return m.author.Change(ctx, fmt.Sprintf("remove sysadmin %q", id), func(d *ledger.Draft) error {
		if err := needSysadmin(ctx, d); err != nil {
			return err
		}
		if a := d.Accounts[id]; a == nil || !a.Sysadmin {
			return ledger.NotFoundf("%q is not a sysadmin", id)
		}
		d.Delete(ledger.KindSysadmin, id, "")
		return nil
	})
}

// needSysadmin stands in for an action, so it refuses restricted actors and those shut out of the instance.
func needSysadmin(ctx context.Context, d *ledger.Draft) error {
	if d.IsOperator() {
		return nil
	}
	restricted, err := d.Checker().Restricted(d.Actor())
	if err != nil {
		return err
	}
	entry, err := d.Checker().Explain(ctx, d.Actor(), permissions.ViewInstance)
	if err != nil {
		return err
	}
	vetoed := !entry.Allowed && entry.Step == permissions.StepRules
	if a := d.Accounts[d.Actor().ID()]; a == nil || !a.Sysadmin || restricted || vetoed {
		return fmt.Errorf("%w: only a sysadmin can change who is one", permissions.ErrNotAuthorized)
	}
	return nil
}
