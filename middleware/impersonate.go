package middleware

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/internal/actorcookie"
	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// This file starts and stops an impersonation. What holds in between is in impersonation.go.

const impersonationLifetime = time.Hour

// errBadTarget is the same for every reason, so that it does not tell who exists or who is staff.
var errBadTarget = deniedf("this user cannot be impersonated")

func (h pageHost) Impersonator(r *http.Request) string {
	id := h.auth.identity(r)
	if !id.isImpersonated() {
		return ""
	}
	return id.actor.ImpersonatorID()
}

func (h pageHost) MayImpersonate(r *http.Request) error {
	a, id := h.auth, h.auth.identity(r)
	if err := a.requirePerson(id.actor, "impersonate anyone"); err != nil {
		return err
	}
	if id.cookie == nil {
		return deniedf("only a person who is signed in by cookie can impersonate")
	}
	allowed, err := a.hasImpersonateAction(r.Context(), id.actor)
	if err == nil && !allowed {
		action := a.config.Impersonation.Action
		return guardDenial{error: deniedf("%s", action), action: action}
	}
	return err
}

func (h pageHost) StartImpersonating(w http.ResponseWriter, r *http.Request, targetID string) error {
	if err := h.MayImpersonate(r); err != nil {
		return err
	}
	a, id := h.auth, h.auth.identity(r)
	target, err := a.lookUpTarget(r, id.actor, targetID)
	if err != nil {
		return err
	}
	now := a.config.Now()
	own, err := a.cookieToReturnTo(id, now)
	if err != nil {
		return err
	}
	c := actorcookie.New(target, now, min(now.Add(impersonationLifetime).Unix(), own.LastSecond))
	c.Real = own
	c.Session.EndsWithBrowser = own.Session.EndsWithBrowser
	line, err := a.cookieLine(r, c, now)
	if err != nil {
		return err
	}

	// From here on c is not needed as it was signed, so CompleteActor may change it.
	completed, err := a.completeTarget(r.Context(), c.Credential())
	if err != nil {
		return err
	}
	if completed == nil {
		return errBadTarget
	}
	a.setCookie(w, r, line)
	a.emit(r, Event{Kind: EventImpersonationStarted, Actor: withImpersonator(completed, id.actor)})
	return nil
}

func (a *Auth) lookUpTarget(r *http.Request, person permissions.Actor, targetID string) (permissions.Actor, error) {
	lookUp := a.config.Impersonation.Target
	if lookUp == nil {
		return permissions.Actor{"id": targetID}, nil
	}
	target, err := lookUp(r.Context(), person, targetID)
	switch {
	case errors.Is(err, permissions.ErrNotAuthorized), errors.Is(err, permissions.ErrNotFound):
		return nil, errBadTarget
	case err != nil:
		return nil, web.Failure(fmt.Errorf("Config.Impersonation.Target: %w", err))
	case target.ID() == "":
		return nil, errBadTarget
	}
	return maps.Clone(target), nil // the app may have returned a map that it shares
}

// cookieToReturnTo returns the real person's cookie, as it is kept inside an impersonation.
func (a *Auth) cookieToReturnTo(id *identity, now time.Time) (*actorcookie.Contents, error) {
	own, err := a.readCookie(id.text)
	if err != nil {
		return nil, err
	}
	if now.Unix() > own.LastSecond {
		return nil, deniedf("this sign-in has expired")
	}
	if own.Issued.IsZero() {
		// The id of Datasette's cookie is a hash of its text, which signing it again would change.
		// So it gets a successor in the same family. That is dated 1970, so that, like the undated
		// original, it ends with any revocation of its actor.
		successor := actorcookie.New(own.Actor, time.Unix(0, 0), own.LastSecond)
		successor.Family = familyOf(own)
		return successor, nil
	}
	restartIdleLimit(own, now)
	return own, nil
}

func (h pageHost) StopImpersonating(w http.ResponseWriter, r *http.Request) error {
	a, id := h.auth, h.auth.identity(r)
	if !id.isImpersonated() {
		return deniedf("you are not impersonating anyone")
	}
	c, err := a.readCookie(id.text)
	if err != nil {
		return err
	}
	ctx, cancel := outlastClient(r)
	defer cancel()
	if err := a.revokeImpersonation(ctx, c); err != nil {
		return err
	}
	now := a.config.Now()
	if now.Unix() <= c.Real.LastSecond { // a slow body must not bring back a session that has ended
		restartIdleLimit(c.Real, now)
	}
	line, err := a.cookieLine(r, c.Real, now)
	if err != nil {
		return err
	}
	a.setCookie(w, r, line)
	a.emit(r, Event{Kind: EventImpersonationStopped, Actor: id.actor})
	return nil
}
