package middleware

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dsauth-go/dsauth/permissions"
)

type tokenView struct {
	Name            string
	MaxTTL          time.Duration
	Unit, Duration  string
	Filter, Problem string
	Choices         tokenChoices
	Made            *madeToken

	Tokens []permissions.Credential
}

type madeToken struct {
	Token, Curl string
	permissions.Credential
}

func (a *Auth) createTokenPage(w http.ResponseWriter, r *http.Request) (err error) {
	if err := a.mayCreateToken(Actor(r.Context())); err != nil {
		return err
	}
	actor := Actor(r.Context())
	registry, _ := a.config.Revocations.(TokenRegistry)
	v := tokenView{
		Name: actor.Name(), MaxTTL: a.checker.Settings().MaxTokenTTL,
		Unit: r.Form.Get("expire_type"), Duration: r.Form.Get("expire_duration"), Filter: r.Form.Get("q"),
	}
	switch {
	case r.Method != http.MethodPost, r.Form.Has("filter"):
	case r.Form.Has("revoke") && registry != nil:
		if err = a.revokeToken(r, registry); err == nil {
			http.Redirect(w, r, a.config.BasePath+"-/create-token", http.StatusSeeOther)
			return nil
		}
	default:
		if v.Made, err = a.makeToken(r); err == nil {
			a.render(w, r, http.StatusOK, "create-token", "Your new token", v)
			return nil
		}
	}
	var status int
	if v.Problem, status, err = formProblem(r, err); err != nil {
		return err
	}
	if v.Choices, err = a.tokenChoices(r, v.Filter); err != nil {
		return err
	}
	if registry != nil {
		if v.Tokens, err = registry.Tokens(r.Context(), actor.ID()); err != nil {
			return failure(err)
		}
	}
	a.render(w, r, status, "create-token", "Create a token", v)
	return nil
}

func (a *Auth) makeToken(r *http.Request) (*madeToken, error) {
	ttl, restrictions, err := a.readTokenForm(r.Form)
	if err != nil {
		return nil, err
	}
	text, credential, err := a.createToken(r, Actor(r.Context()), ttl, restrictions)
	if err != nil {
		return nil, err
	}
	origin := "http://"
	if isHTTPS(r) {
		origin = "https://"
	}
	origin += strings.ReplaceAll(r.Host, "'", "%27")
	return &madeToken{text, "curl -H 'Authorization: Bearer " + text + "' '" + origin + a.config.BasePath + "-/actor.json'", credential}, nil
}

// revokeToken revokes one of the caller's own.
func (a *Auth) revokeToken(r *http.Request, registry TokenRegistry) error {
	id := Actor(r.Context()).ID()
	own, err := registry.Tokens(r.Context(), id)
	if err != nil {
		return failure(err)
	}
	i := slices.IndexFunc(own, func(c permissions.Credential) bool { return c.ID == r.Form.Get("revoke") })
	if i < 0 {
		return badRequest("you have no such token; it may have expired, or been revoked already")
	}
	if err := registry.Revoke(r.Context(), id, own[i]); err != nil {
		return err
	}
	a.emit(r, Event{Kind: EventRevoked, Actor: own[i].Actor})
	return nil
}
