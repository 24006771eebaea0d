package middleware

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/dsauth-go/dsauth/internal/actorcookie"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// SignOut clears the cookie. With [Config.Revocations] it also revokes every valid cookie in the
// request, with its copies and renewals, and goes on doing so if the client hangs up.
// After an error the cookie is cleared all the same, but copies may still work.
func (a *Auth) SignOut(w http.ResponseWriter, r *http.Request) error {
	a.clearCookie(w, r)
	ctx, cancel := outlastClient(r)
	defer cancel()

	held, firstErr := a.heldCookies(ctx, r)
	for _, c := range held {
		err := a.revokeCookie(ctx, c, held)
		a.emit(r, Event{Kind: EventSignOut, Actor: eventActor(c), Err: err})
		firstErr = cmp.Or(firstErr, err)
	}
	return cmp.Or(firstErr, checkNotStarted(r))
}

// SignOutEverywhere is [Auth.SignOut], and then revokes every cookie and token of the request's actor.
// It needs [Config.Revocations], and refuses an actor that is a token or a tool, or is impersonated.
// After a password change, call it and then [Auth.SignIn] or [Auth.StartSession].
func (a *Auth) SignOutEverywhere(w http.ResponseWriter, r *http.Request) error {
	id := a.identity(r)
	signOutErr := a.SignOut(w, r)
	if err := a.maySignOutEverywhere(id.actor); err != nil {
		return cmp.Or(signOutErr, err)
	}
	ctx, cancel := outlastClient(r)
	defer cancel()
	for _, actorID := range id.actorIDs() {
		if err := a.config.Revocations.RevokeActor(ctx, id.actor.ID(), actorID); err != nil {
			return cmp.Or(signOutErr, err)
		}
	}
	a.emit(r, Event{Kind: EventRevoked, Actor: id.actor})
	return signOutErr
}

func (a *Auth) maySignOutEverywhere(actor permissions.Actor) error {
	if a.config.Revocations == nil {
		return web.BadRequest("this app keeps no revocations, so it cannot sign out anywhere but here")
	}
	return a.requirePerson(actor, "sign out everywhere")
}

// actorIDs returns the actor's id, and also the one in its credential if CompleteActor changed that.
func (id *identity) actorIDs() []string {
	if id.ownID == "" || id.ownID == id.actor.ID() {
		return []string{id.actor.ID()}
	}
	return []string{id.actor.ID(), id.ownID}
}

// heldCookies returns the cookies in the request that there is any point in revoking. That includes
// a session's cookie which is past its idle limit, since a copy of it may have been renewed.
func (a *Auth) heldCookies(ctx context.Context, r *http.Request) ([]*actorcookie.Contents, error) {
	var held []*actorcookie.Contents
	tried := 0
	for value := range a.cookieValues(r) {
		if tried == maxCookiesTried {
			break
		}
		tried++
		c, err := a.readCookie(value)
		if err != nil || a.config.Now().Unix() > c.End() {
			continue
		}
		if slices.ContainsFunc(held, func(earlier *actorcookie.Contents) bool { return earlier.ID == c.ID }) {
			continue
		}
		gone, err := a.revokedForHolder(ctx, *c)
		if err != nil {
			return held, web.Failure(err)
		}
		if !gone {
			held = append(held, c)
		}
	}
	return held, nil
}

// revokedForHolder is cookieRevoked, except that it takes an impersonation as the real person's.
// If the target logs out everywhere, the real person's session is still there to be ended.
func (a *Auth) revokedForHolder(ctx context.Context, c actorcookie.Contents) (bool, error) {
	if c.Real != nil {
		c.Actor = c.Real.Actor
	}
	return a.cookieRevoked(ctx, &c)
}

// revokeCookie ends c and its family. For an impersonation, it ends the real person's cookie too.
// held are all the cookies of the request, among which may be a later one of the same family.
func (a *Auth) revokeCookie(ctx context.Context, c *actorcookie.Contents, held []*actorcookie.Contents) error {
	if a.config.Revocations == nil {
		return nil
	}
	if c.Real != nil {
		return errors.Join(a.revokeCookie(ctx, c.Real, held), a.revokeImpersonation(ctx, c))
	}
	family := permissions.Credential{Actor: c.Actor, ID: familyOf(c).ID, Issued: c.Issued, Expires: wire.Expiry(a.familyEnd(c, held))}
	err := a.config.Revocations.Revoke(ctx, c.Actor.ID(), family)
	if err != nil || c.Family.ID == "" {
		return err
	}
	// Earlier releases, which may share an app's own Revocations, know this cookie only by its own id.
	return a.config.Revocations.Revoke(ctx, c.Actor.ID(), c.Credential())
}

// familyEnd returns the last second for which c's family must stay revoked.
func (a *Auth) familyEnd(c *actorcookie.Contents, held []*actorcookie.Contents) int64 {
	end := c.FamilyEnd(a.config.Now())
	for _, other := range held {
		if its := familyOf(other); its.ID == familyOf(c).ID {
			end = max(end, its.LastSecond)
		}
	}
	return end
}
