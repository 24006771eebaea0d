package pages

import (
	"context"
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

// A Host is the middleware as the pages see it. Pages have no secret and no store: all that they
// can do is listed here and in [Config]. "The caller" is whoever makes the request.
type Host interface {
	Access
	SignIns
	Tokens
}

// Access answers questions about actors and what they may do.
type Access interface {
	// Actor returns the caller, or nil if they are anonymous.
	Actor(r *http.Request) permissions.Actor

	// VisibleActor returns as much of the caller as they may be shown.
	VisibleActor(r *http.Request) permissions.Actor

	// Complete returns actor as it would be in a request of its own. An actor that the app
	// rejects is a bad request.
	Complete(ctx context.Context, actor permissions.Actor) (permissions.Actor, error)

	// Checker returns the checker that the guards use.
	Checker() *permissions.Checker

	// Check returns nil if the caller may perform action, and else the error that a guard would give.
	Check(r *http.Request, action string, resource ...string) error
}

// SignIns signs the caller in and out.
type SignIns interface {
	// SignInAsRoot spends the root link, if linkToken is its token.
	SignInAsRoot(w http.ResponseWriter, r *http.Request, linkToken string) error

	SignOut(w http.ResponseWriter, r *http.Request) error
	SignOutEverywhere(w http.ResponseWriter, r *http.Request) error
	CanSignOutEverywhere(r *http.Request) bool
}

// Tokens makes, lists and revokes the caller's own tokens.
type Tokens interface {
	// MayCreateToken returns nil, or the reason why the caller cannot have a token.
	MayCreateToken(r *http.Request) error

	CreateToken(r *http.Request, ttl time.Duration, restrictions *permissions.Restrictions) (string, permissions.Credential, error)

	// RecordsTokens reports whether the app keeps a list of tokens, which the next two need.
	RecordsTokens() bool
	ListTokens(r *http.Request) ([]permissions.Credential, error)
	RevokeToken(r *http.Request, tokenID string) error
}
