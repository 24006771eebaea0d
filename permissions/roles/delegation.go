package roles

import (
	"fmt"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/internal/ledger"
	"github.com/dsauth-go/dsauth/internal/pattern"
	"github.com/dsauth-go/dsauth/permissions"
)

// outlasts reports whether a ends no sooner than b, where zero is never.
func outlasts(a, b time.Time) bool { return a.IsZero() || !b.IsZero() && !a.Before(b) }

// giver returns the account whose holdings bound what the author can give.
// A restricted token holds less than its owner, by a list that patterns cannot be compared with.
func giver(d *ledger.Draft) *ledger.Account {
	account := d.Accounts[d.Actor().ID()]
	if _, restricted := d.Actor()["_r"]; restricted || account == nil {
		return &ledger.Account{}
	}
	return account
}

// mayGive returns nil if one capability of the author's, lasting until the given time, covers
// what given would mean to recipient. An empty recipient is anyone.
func mayGive(d *ledger.Draft, given ledger.Capability, recipient string, until time.Time) error {
	if d.IsOperator() {
		return nil
	}
	id, account := d.Actor().ID(), giver(d)
	covers := func(held ledger.Capability) bool {
		return held.Grants(given.Op) && held.Pattern.Covers(given.Pattern, id, recipient)
	}
	throughRole := func(a ledger.Assignment) bool {
		return outlasts(a.Expires, until) && slices.ContainsFunc(a.Role.Capabilities, covers)
	}
	if slices.ContainsFunc(account.Capabilities, covers) || slices.ContainsFunc(account.Roles, throughRole) {
		return nil
	}
	return fmt.Errorf("%w: %q cannot give %s without holding all of it for as long", permissions.ErrNotAuthorized, id, given.Value())
}

// mayAssign returns nil if the author holds everything, or else both the role, since allow blocks
// can give it more than its capabilities, and all that those would mean to the user.
func mayAssign(d *ledger.Draft, role *ledger.Role, user string, until time.Time) error {
	if mayGive(d, ledger.Capability{Op: Write, Pattern: pattern.Everything}, user, until) == nil {
		return nil
	}
	if own := giver(d).Assignment(role); own == nil || !outlasts(own.Expires, until) {
		return fmt.Errorf("%w: %q cannot assign the role %q without holding it for as long",
			permissions.ErrNotAuthorized, d.Actor().ID(), role.Name)
	}
	for _, c := range role.Capabilities {
		if err := mayGive(d, c, user, until); err != nil {
			return err
		}
	}
	return nil
}
