package ledger

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/dsauth-go/dsauth/permissions"
)

// An Author makes changes: the operator, who may do anything, or an actor, as far as a checker allows.
type Author struct {
	ledger   *Ledger
	operator bool
	by       string
	checker  *permissions.Checker
	actor    permissions.Actor
}

// Operator returns the author who needs no permission. Its changes are recorded under the id by, if any.
func (l *Ledger) Operator(by string) Author {
	if by != "" && CheckName(by) != nil {
		by = strconv.Quote(by)
	}
	return Author{ledger: l, operator: true, by: by}
}

// As returns the author who acts for actor.
func (l *Ledger) As(checker *permissions.Checker, actor permissions.Actor) Author {
	return Author{ledger: l, by: actor.ID(), checker: checker, actor: actor}
}

// A Draft is a change being planned. Its State is as the change found it, and holds still meanwhile.
type Draft struct {
	*State
	Author
	edits []Edit
}

// Change runs plan, with its authorization, inside one transaction. Nothing changes if it fails.
func (a Author) Change(ctx context.Context, summary string, plan func(*Draft) error) error {
	switch {
	case a.operator:
	case a.checker == nil:
		return errors.New("a change on behalf of an actor needs a checker")
	case CheckName(a.by) != nil:
		return fmt.Errorf("%w: a change needs an actor with a usable id", permissions.ErrNotAuthorized)
	}
	return a.ledger.journal(ctx, a.by, summary, func() ([]Edit, error) {
		a.ledger.editing.Lock()
		defer a.ledger.editing.Unlock()
		d := &Draft{State: a.ledger.state, Author: a}
		if err := plan(d); err != nil {
			return nil, err
		}
		for _, e := range d.edits {
			if err := e.checkKey(); err != nil {
				return nil, err
			}
		}
		return d.edits, nil
	})
}

// Actor returns the actor on whose behalf changes are made, or nil for the operator.
func (a Author) Actor() permissions.Actor { return a.actor }

// IsOperator reports whether the author needs no permission.
func (a Author) IsOperator() bool { return a.operator }

// Checker returns the checker that authorizes the actor.
func (a Author) Checker() *permissions.Checker { return a.checker }

// Ledger returns the ledger that the author changes.
func (a Author) Ledger() *Ledger { return a.ledger }

// Need returns nil if the author may perform action on resource.
func (d *Draft) Need(ctx context.Context, action string, resource ...string) error {
	if d.operator {
		return nil
	}
	return d.checker.Check(ctx, d.actor, action, resource...)
}

// Put adds an entry, in place of any with its key.
func (d *Draft) Put(kind Kind, owner, name, value string) {
	d.edits = append(d.edits, Edit{Entry: Entry{kind, owner, name, value}})
}

// Delete removes an entry.
func (d *Draft) Delete(kind Kind, owner, name string) {
	d.edits = append(d.edits, Edit{Entry{kind, owner, name, ""}, true})
}

// PutUser makes sure that id is known as a user, and returns its account as it was.
func (d *Draft) PutUser(id string) (*Account, error) {
	if d.Accounts[id] == nil {
		d.Put(KindUser, id, "", "")
	}
	return d.User(id)
}
