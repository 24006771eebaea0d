// Package membership is package grants as the members and invitation pages see it. It has only plain
// types, so that an app which imports the middleware and uses no grants does not link them.
package membership

import (
	"context"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

// ViewGrants is grants.ViewGrants.
const ViewGrants = "view-grants"

// A Rule is the grants rule, once a checker has bound it.
type Rule interface {
	// ManagerFor returns the Manager that acts for actor.
	ManagerFor(checker *permissions.Checker, actor permissions.Actor) Manager
}

// RuleIn returns a checker's grants rule as it is now, or nil if it has none.
func RuleIn(checker *permissions.Checker) Rule {
	for _, candidate := range checker.Rules() {
		if rule, ok := candidate.(Rule); ok {
			return rule
		}
	}
	return nil
}

// A Manager is a grants.Manager for one actor. It authorizes each call, so the pages decide nothing.
// A holder is passed as [Holder.Text].
type Manager interface {
	ParseScope(text string) (permissions.Resource, error)
	FormatScope(scope permissions.Resource) string

	// Members returns who has a role at, above or inside a scope: teams and the like, then users by id.
	Members(ctx context.Context, scope permissions.Resource) ([]Member, error)

	// Own returns the grants that the actor would give up by leaving a scope.
	Own(ctx context.Context, scope permissions.Resource) ([]Grant, error)

	Rights(ctx context.Context, scope permissions.Resource) (Rights, error)
	ChangeRole(ctx context.Context, holder string, scope permissions.Resource, from, to string) error
	Remove(ctx context.Context, holder string, scope permissions.Resource) error
	Leave(ctx context.Context, scope permissions.Resource) error

	// Invite makes an invitation to a role for as long as the actor may give it. forID may be empty.
	Invite(ctx context.Context, role string, scope permissions.Resource, forID string) (token string, err error)

	Invitations(ctx context.Context, scope permissions.Resource) ([]Invitation, error)
	Withdraw(ctx context.Context, id string) error
	Invitation(token string) (Invitation, error)
	Accept(ctx context.Context, token string, complete func(context.Context, permissions.Actor) (permissions.Actor, error)) error
}

// A Holder is a user, a team, everyone who is signed in, or anyone.
type Holder struct {
	Text string // as the command writes it

	UserID string // set for a user

	TeamRole  string // set for a team
	TeamScope permissions.Resource
}

// IsPublic reports whether the holder is signed-in or anyone.
func (h Holder) IsPublic() bool { return h.UserID == "" && h.TeamRole == "" }

// A Member is a holder, with the roles that they have.
type Member struct {
	Holder
	Grants []Grant
}

// A Grant is a role that a member has, seen from the scope that was asked about.
type Grant struct {
	Role    string
	Scope   permissions.Resource
	Expires time.Time // zero is never

	// Teams lead from the member to the grant, each in the next. There are none if it is their own.
	Teams []Holder

	Above, Inside bool // neither is set for a grant at that very scope
	Idle          bool // it gives nothing, because its role's declaration has gone or changed
}

// Rights is what a page should offer the actor at a scope. The zero value offers nothing.
type Rights struct {
	Manages bool
	Offers  []Offer // weakest first

	// CannotTake has the roles that are beyond the actor, though they manage the scope.
	CannotTake map[string]bool
}

// An Offer is a role that the actor may give.
type Offer struct {
	Role              string
	Until             time.Time // the latest expiry that they may give it with; zero is no limit
	Public, Essential bool
}

// An Invitation has the fields of a grants.Invitation.
type Invitation struct {
	Role                  string
	Scope                 permissions.Resource
	For                   string
	Expires, GrantExpires time.Time
	ID, By                string
}
