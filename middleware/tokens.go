package middleware

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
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
		return web.NewStatusError(http.StatusForbidden, errTokensOff.Error(), errTokensOff)
	}
	return a.requirePerson(actor, "make tokens")
}

func (a *Auth) createToken(r *http.Request, actor permissions.Actor, ttl time.Duration, restrictions *permissions.Restrictions) (string, permissions.Credential, error) {
	if err := a.refuseImpersonated(r, "make tokens"); err != nil {
		return "", permissions.Credential{}, err
	}
	if most := a.checker.Settings().MaxTokenTTL; most > 0 {
		ttl = min(cmp.Or(ttl, most), most)
	}
	now := a.config.Now()
	text, err := a.tokens.Create(actor["id"], now, ttl, restrictions)
	if err != nil {
		return "", permissions.Credential{}, web.BadRequest("%v", err)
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
	gone, err := a.revokedSinceAdmitted(r.Context(), a.identity(r))
	if err != nil || !gone {
		return err
	}
	return cmp.Or(a.config.Revocations.Revoke(r.Context(), token.Actor.ID(), token), deniedf("this sign-in was revoked"))
}

func (h pageHost) MayCreateToken(r *http.Request) error { return h.auth.mayCreateToken(h.Actor(r)) }

func (h pageHost) CreateToken(r *http.Request, ttl time.Duration, restrictions *permissions.Restrictions) (string, permissions.Credential, error) {
	if err := h.MayCreateToken(r); err != nil {
		return "", permissions.Credential{}, err
	}
	return h.auth.createToken(r, h.Actor(r), ttl, restrictions)
}

func (h pageHost) RecordsTokens() bool {
	_, ok := h.auth.config.Revocations.(TokenRegistry)
	return ok
}

func (h pageHost) ListTokens(r *http.Request) ([]permissions.Credential, error) {
	registry, ok := h.auth.config.Revocations.(TokenRegistry)
	if !ok {
		return nil, nil
	}
	own, err := registry.Tokens(r.Context(), h.Actor(r).ID())
	if err != nil {
		return nil, web.Failure(err)
	}
	return own, nil
}

func (h pageHost) RevokeToken(r *http.Request, tokenID string) error {
	own, err := h.ListTokens(r)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(own, func(c permissions.Credential) bool { return c.ID == tokenID })
	if i < 0 {
		return web.BadRequest("you have no such token; it may have expired, or been revoked already")
	}
	if err := h.auth.config.Revocations.Revoke(r.Context(), h.Actor(r).ID(), own[i]); err != nil {
		return err
	}
	h.auth.emit(r, Event{Kind: EventRevoked, Actor: own[i].Actor})
	return nil
}
