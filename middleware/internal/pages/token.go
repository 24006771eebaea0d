package pages

import (
	"net/http"
	"strings"
	"time"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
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

func (s *Site) createTokenPage(w http.ResponseWriter, r *http.Request) error {
	if err := s.host.MayCreateToken(r); err != nil {
		return err
	}
	if r.Method != http.MethodPost || r.Form.Has("filter") {
		return s.showTokenForm(w, r, nil)
	}
	if r.Form.Has("revoke") && s.host.RecordsTokens() {
		if err := s.host.RevokeToken(r, r.Form.Get("revoke")); err != nil {
			return s.showTokenForm(w, r, err)
		}
		http.Redirect(w, r, s.url("create-token"), http.StatusSeeOther)
		return nil
	}
	made, err := s.makeToken(r)
	if err != nil {
		return s.showTokenForm(w, r, err)
	}
	s.render(w, r, http.StatusOK, "create-token", "Your new token", tokenView{Made: made})
	return nil
}

// showTokenForm shows the form as it was filled in, with what was wrong with it, if anything.
func (s *Site) showTokenForm(w http.ResponseWriter, r *http.Request, formErr error) error {
	problem, status, err := formProblem(r, formErr)
	if err != nil {
		return err
	}
	v := tokenView{
		Name:     s.host.Actor(r).Name(),
		MaxTTL:   s.host.Checker().Settings().MaxTokenTTL,
		Unit:     r.Form.Get("expire_type"),
		Duration: r.Form.Get("expire_duration"),
		Filter:   r.Form.Get("q"),
		Problem:  problem,
	}
	v.Choices, err = s.tokenChoices(r, v.Filter)
	if err != nil {
		return err
	}
	v.Tokens, err = s.host.ListTokens(r)
	if err != nil {
		return err
	}
	s.render(w, r, status, "create-token", "Create a token", v)
	return nil
}

func (s *Site) makeToken(r *http.Request) (*madeToken, error) {
	ttl, restrictions, err := s.readTokenForm(r.Form)
	if err != nil {
		return nil, err
	}
	text, credential, err := s.host.CreateToken(r, ttl, restrictions)
	if err != nil {
		return nil, err
	}
	return &madeToken{Token: text, Curl: s.curlCommand(r, text), Credential: credential}, nil
}

// curlCommand returns a shell command that tries the token.
func (s *Site) curlCommand(r *http.Request, token string) string {
	scheme := "http://"
	if web.IsHTTPS(r) {
		scheme = "https://"
	}
	host := strings.ReplaceAll(r.Host, "'", "%27") // a quote would end the shell's string
	return "curl -H 'Authorization: Bearer " + token + "' '" + scheme + host + s.url("actor.json") + "'"
}
