package middleware

import (
	"context"
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/internal/actorcookie"
	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// Revocations remembers which cookies and tokens were taken back. Package store implements it.
// The argument by is the id of the actor who asked, for the record.
type Revocations interface {
	// Revoked is called for every request that has a credential, so it should answer from memory.
	// An error fails the request.
	Revoked(ctx context.Context, c permissions.Credential) (bool, error)

	// Revoke ends one credential and its copies.
	Revoke(ctx context.Context, by string, c permissions.Credential) error

	// RevokeActor ends every credential issued so far to the actor with that id.
	RevokeActor(ctx context.Context, by, id string) error
}

// A TokenRegistry is [Revocations] that also lets users see and revoke, on /-/create-token,
// the tokens that they made there. Package store implements it.
type TokenRegistry interface {
	Revocations

	// RecordToken notes a new token. If it fails, the token is not handed out.
	RecordToken(ctx context.Context, c permissions.Credential) error

	// Tokens returns the recorded tokens of the actor with that id that still hold.
	Tokens(ctx context.Context, id string) ([]permissions.Credential, error)
}

// revocationTimeout is how long a logout goes on after its client has gone.
const revocationTimeout = 20 * time.Second

// outlastClient returns a context for ending credentials, which a client that hangs up does not cancel.
func outlastClient(r *http.Request) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(r.Context()), revocationTimeout)
}

func (a *Auth) revoked(ctx context.Context, c permissions.Credential) (bool, error) {
	if a.config.Revocations == nil {
		return false, nil
	}
	return a.config.Revocations.Revoked(ctx, c)
}

// cookieRevoked reports whether a cookie has been revoked, by its own id or its family's.
// An impersonation also ends with the real person's cookie.
func (a *Auth) cookieRevoked(ctx context.Context, c *actorcookie.Contents) (bool, error) {
	credential := c.Credential()
	gone, err := a.revoked(ctx, credential)
	switch {
	case gone || err != nil:
		return gone, err
	case c.Real != nil:
		return a.cookieRevoked(ctx, c.Real)
	case c.Family.ID != "":
		credential.ID = c.Family.ID
		return a.revoked(ctx, credential)
	}
	return false, nil
}

// revokedUnderNewID covers an app whose CompleteActor changes ids. Revoking the id that the app
// sees must end credentials that carry another.
func (a *Auth) revokedUnderNewID(ctx context.Context, c permissions.Credential, ownID string, completed permissions.Actor) (bool, error) {
	if a.config.Revocations == nil || completed.ID() == ownID {
		return false, nil
	}
	c.Actor = completed
	return a.revoked(ctx, c)
}

// completeHolder completes the actor of a valid credential. It returns nil if the app rejects
// that actor, or gives it a new id under which it has been revoked.
func (a *Auth) completeHolder(ctx context.Context, c permissions.Credential) (permissions.Actor, error) {
	if a.config.CompleteActor == nil {
		return c.Actor, nil
	}
	ownID := c.Actor.ID()
	actor, err := a.complete(ctx, c.Actor)
	if actor == nil {
		return nil, err
	}
	gone, err := a.revokedUnderNewID(ctx, c, ownID, actor)
	if err != nil {
		return nil, web.Failure(err)
	}
	if gone {
		return nil, nil
	}
	return actor, nil
}

var errSignInRevoked = deniedf("this sign-in was revoked")

// checkStillSignedIn returns errSignInRevoked if the request's token or cookie has been revoked since
// the request began. A client that sends its body slowly can make that time as long as it likes.
func (a *Auth) checkStillSignedIn(r *http.Request) error {
	id := a.identity(r)
	var gone bool
	var err error
	if id.replacement != nil {
		gone, err = a.cookieRevoked(r.Context(), id.replacement)
	} else {
		gone, err = a.revokedSinceAdmitted(r.Context(), id)
	}
	switch {
	case err != nil:
		return web.Failure(err)
	case gone:
		return errSignInRevoked
	}
	return nil
}

// revokedSinceAdmitted asks again whether the token or cookie of a request has been revoked.
func (a *Auth) revokedSinceAdmitted(ctx context.Context, id *identity) (bool, error) {
	if id.text == "" || a.config.Revocations == nil {
		return false, nil
	}
	credential, err := a.credentialOf(id)
	if err != nil {
		return false, err
	}
	var gone bool
	if id.cookie != nil {
		gone, err = a.sentCookieRevoked(ctx, id)
	} else {
		gone, err = a.revoked(ctx, credential)
	}
	if gone || err != nil {
		return gone, err
	}
	return a.revokedUnderNewID(ctx, credential, id.ownID, id.actor)
}

func (a *Auth) sentCookieRevoked(ctx context.Context, id *identity) (bool, error) {
	c, err := a.readCookie(id.text)
	if err != nil {
		return false, err
	}
	return a.cookieRevoked(ctx, c)
}
