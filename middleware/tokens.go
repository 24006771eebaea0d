package middleware

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

var errTokensOff = errors.New("signed tokens are switched off")

// CreateToken returns a token for actor's id, as /-/create-token would: it is capped, recorded
// and reported alike, and refused to an actor that is a token or a tool. It holds for ttl, or for
// ever if that is zero. With nil restrictions it can do all that its owner can.
//
// It is for the app to make sure that whoever makes the request may be given that token.
// If their cookie has been revoked since the request began, they get none.
func (a *Auth) CreateToken(r *http.Request, actor permissions.Actor, ttl time.Duration, restrictions *permissions.Restrictions) (string, error) {
	if err := a.mayCreateToken(actor); err != nil {
		return "", err
	}
	text, _, err := a.createToken(r, actor, ttl, restrictions)
	return text, err
}

func (a *Auth) mayCreateToken(actor permissions.Actor) error {
	if a.checker.Settings().DisableTokens {
		return &refusal{http.StatusForbidden, errTokensOff.Error(), errTokensOff}
	}
	return a.checkInPerson(actor, "make tokens")
}

func (a *Auth) createToken(r *http.Request, actor permissions.Actor, ttl time.Duration, restrictions *permissions.Restrictions) (string, permissions.Credential, error) {
	if most := a.checker.Settings().MaxTokenTTL; most > 0 {
		ttl = min(cmp.Or(ttl, most), most)
	}
	now := a.config.Now()
	text, err := a.tokens.Create(actor["id"], now, ttl, restrictions)
	if err != nil {
		return "", permissions.Credential{}, badRequest("%v", err)
	}
	credential, err := a.tokens.Verify(text, now, 0)
	if registry, ok := a.config.Revocations.(TokenRegistry); ok && err == nil {
		err = registry.RecordToken(r.Context(), credential)
	}
	if err == nil {
		err = a.checkStillSignedIn(r, credential)
	}
	if err != nil {
		return "", permissions.Credential{}, err
	}
	a.emit(r, Event{Kind: EventTokenCreated, Actor: credential.Actor})
	return text, credential, nil
}

// checkStillSignedIn withholds a token if the caller's cookie was revoked since the request began.
// The token is dated after that revocation, and a slow body can make the gap as long as it likes.
func (a *Auth) checkStillSignedIn(r *http.Request, token permissions.Credential) error {
	caller := identityOf(r.Context())
	if caller == nil || caller.credential.ID == "" {
		return nil
	}
	gone, err := a.revoked(r.Context(), caller.credential)
	if err != nil || !gone {
		return err
	}
	return cmp.Or(a.config.Revocations.Revoke(r.Context(), token.Actor.ID(), token), deniedf("this sign-in was revoked"))
}
