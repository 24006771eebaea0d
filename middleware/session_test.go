package middleware_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/baseconv"
	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestSessionEndsAtTheSoonerOfItsLimits(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		for _, session := range []middleware.Session{
			{Lifetime: time.Hour}, {Lifetime: time.Hour, Idle: 9 * time.Hour}, {Lifetime: 9 * time.Hour, Idle: time.Hour},
			{Lifetime: time.Hour, EndsWithBrowser: true},
		} {
			w := httptest.NewRecorder()
			require.NoError(t, s.StartSession(w, request("POST /"), ann, session))
			assert.Equal(t, middleware.Event{Kind: middleware.EventSignIn, Actor: ann}, s.lastEvent())
			if line := w.Header().Get("Set-Cookie"); session.EndsWithBrowser {
				assert.NotRegexp(t, "Max-Age|Expires", line)
			} else {
				assert.Contains(t, line, "Max-Age=3600;")
			}
			s.clock.Advance(time.Hour)
			assert.Equal(t, ann, s.who(cookieOf(w)))
			s.clock.Advance(time.Second)
			assert.Nil(t, s.who(cookieOf(w)))
		}
	})
}

func TestStartSessionRefusesBadLimitsAndActors(t *testing.T) {
	s, w := newSite(t, middleware.Config{}), httptest.NewRecorder()
	assert.ErrorContains(t, s.StartSession(w, request("POST /"), ann, middleware.Session{Idle: time.Hour}), "Session.Lifetime")
	assert.ErrorContains(t, s.StartSession(w, request("POST /"), ann, middleware.Session{Lifetime: time.Hour, Idle: -1}), "Session.Idle")
	assert.ErrorContains(t, s.StartSession(w, request("POST /"), nil, workday), "empty")
	assert.ErrorContains(t, s.StartSession(w, request("POST /"), permissions.Actor{"id": ""}, workday), "id must be")
	assert.Empty(t, w.Header())
}

func TestDatasetteReadsASessionsCookie(t *testing.T) {
	s := newSite(t, middleware.Config{})
	var payload struct {
		A permissions.Actor `json:"a"`
		E string            `json:"e"`
	}
	require.NoError(t, s.signer.Decode("actor", valueOf(s.session(ann, workday)), &payload))
	assert.Equal(t, ann, payload.A)
	assert.Equal(t, baseconv.Base62.Encode(s.clock.Now().Add(workday.Idle).Unix()), payload.E)
}

func TestRenewalComesOnceInATenthOfTheIdleLimitAndStopsAtTheLifetime(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		s.clock.Advance(900 * time.Millisecond)
		cookie := s.session(ann, workday)
		started := s.credential(cookie)
		s.clock.Advance(10*time.Minute - time.Millisecond)
		assert.Empty(t, s.do("GET /open", cookie).Header().Get("Set-Cookie"))
		s.clock.Advance(time.Millisecond)

		var renewedAt []time.Duration
		for age := 10 * time.Minute; age <= workday.Lifetime; age += 5 * time.Minute {
			w := s.do("GET /-/actor.json", cookie)
			require.Contains(t, w.Body.String(), "ann", age)
			if line := w.Header().Get("Set-Cookie"); line != "" {
				assert.Contains(t, line, "Max-Age=6000;")
				cookie, renewedAt = cookieOf(w), append(renewedAt, age)
				assert.Equal(t, started, s.credential(cookie), "one id and one time of sign-in")
			}
			s.clock.Advance(5 * time.Minute)
		}
		assert.Len(t, renewedAt, 38)
		assert.Equal(t, workday.Lifetime-workday.Idle, renewedAt[37], "after which a new cookie would last no longer")
		assert.Nil(t, s.who(cookie))
		if own, ok := s.config.Revocations.(*ownRevocations); ok {
			assert.Zero(t, own.writes)
		}
	})
}

func TestOnlyASessionWithAnIdleLimitIsRenewed(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		session, token := s.session(ann, workday), s.token("ann")
		requests := [][]string{{s.cookie(ann)}, {s.session(ann, middleware.Session{Lifetime: time.Hour})}, {token}, {token, session}}
		s.clock.Advance(50 * time.Minute)
		for _, headers := range requests {
			w := s.do("GET /-/actor.json", headers...)
			assert.Contains(t, w.Body.String(), "ann")
			assert.Empty(t, w.Header().Get("Set-Cookie"))
		}
		assert.Empty(t, s.do("POST /open", session, crossSite).Header().Get("Set-Cookie"), "a request that is refused unread")
	})
}

func TestRenewalKeepsTheCookiesOwnActorAndUsesTheNewestSecret(t *testing.T) {
	const oldSecret = "the secret of last year"
	complete := func(_ context.Context, a permissions.Actor) (permissions.Actor, error) {
		a["roles"] = "admin"
		a["profile"].(map[string]any)["plan"] = "paid"
		return a, nil
	}
	inEverySetup(t, middleware.Config{OldSecrets: []string{oldSecret}, CompleteActor: complete}, func(t *testing.T, s deployment) {
		actor := permissions.Actor{"id": "ann", "profile": map[string]any{"plan": "free"}}
		untilClosed := workday
		untilClosed.EndsWithBrowser = true
		old := newSite(t, middleware.Config{Secret: oldSecret}).session(actor, untilClosed)
		s.clock.Advance(time.Hour)

		w := s.do("GET /open", old)
		assert.NotContains(t, w.Header().Get("Set-Cookie"), "Max-Age")
		assert.Equal(t, s.encrypt, !strings.Contains(cookieOf(w), "."))
		renewed, err := cookie.NewCodec(s.signer).Verify(valueOf(cookieOf(w)), s.clock.Now())
		require.NoError(t, err)
		assert.Equal(t, actor, renewed.Actor)
		assert.Equal(t, renewed, s.credential(old))
	})
}

func TestRejectedActorIsNotRenewed(t *testing.T) {
	reject := func(context.Context, permissions.Actor) (permissions.Actor, error) { return nil, nil }
	s := newSite(t, middleware.Config{CompleteActor: reject})
	cookie := s.session(ann, workday)
	s.clock.Advance(time.Hour)
	assert.Empty(t, s.do("GET /open", cookie).Header().Get("Set-Cookie"))
}

func TestOnlyTheResponseThatRenewsIsWrappedAndItIsNeverStored(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		var wrapped bool
		handler := s.Authenticate(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, bare := w.(*httptest.ResponseRecorder)
			wrapped = !bare
			w.Header().Set("Cache-Control", "public, max-age=60")
			w.(http.Flusher).Flush()
		}))
		cookie := s.session(ann, workday)
		serve(handler, request("GET /", cookie))
		assert.False(t, wrapped)

		s.clock.Advance(time.Hour)
		sent := serve(handler, request("GET /", cookie)).Result()
		defer sent.Body.Close()
		assert.Len(t, sent.Cookies(), 1)
		assert.Equal(t, "no-store", sent.Header.Get("Cache-Control"))
	})
}

func TestHandlersSignInOrOutWinsOverARenewal(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		for want, act := range map[string]func(http.ResponseWriter, *http.Request) error{
			"":     s.SignOut,
			"bo":   func(w http.ResponseWriter, r *http.Request) error { return s.StartSession(w, r, bo, workday) },
			"root": func(w http.ResponseWriter, r *http.Request) error { return s.SignIn(w, r, root, time.Hour) },
		} {
			cookie := s.session(ann, workday)
			s.clock.Advance(time.Hour)
			w, err := s.inHandler(func(w http.ResponseWriter, r *http.Request) error {
				require.Len(t, w.Header()["Set-Cookie"], 1)
				w.Header().Add("Set-Cookie", "theme=dark")
				return act(w, r)
			}, cookie)
			require.NoError(t, err)
			lines := w.Header()["Set-Cookie"]
			require.Len(t, lines, 2)
			assert.Equal(t, "theme=dark", lines[0])
			assert.Equal(t, want, s.who("Cookie: "+lines[1]).ID())
		}
	})
}

func TestTokensActorCannotStartASession(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		w, err := s.inHandler(func(w http.ResponseWriter, r *http.Request) error {
			assert.ErrorIs(t, s.StartSession(w, request("POST /"), middleware.Actor(r.Context()), workday), permissions.ErrNotAuthorized)
			return s.StartSession(w, r, ann, workday) // nor an actor made from its id
		}, s.token("ann"))
		assert.ErrorContains(t, err, "a token cannot start a session")
		assert.Empty(t, w.Header().Get("Set-Cookie"))
	})
}

func TestRevokingASessionEndsEveryCookieItEverHad(t *testing.T) {
	for name, end := range map[string]func(s deployment, first string){
		"logout":        func(s deployment, first string) { s.logOut(first) },
		"a new session": func(s deployment, first string) { s.session(ann, workday, first) },
		"another user":  func(s deployment, first string) { s.signInOver(bo, time.Hour, first) },
	} {
		t.Run(name, func(t *testing.T) {
			withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
				first := s.session(ann, workday)
				s.clock.Advance(workday.Idle)
				renewed := s.renew(first) // say, in a slow response, or by a thief
				s.clock.Advance(time.Minute)
				require.Nil(t, s.who(first))
				require.Equal(t, ann, s.who(renewed))

				end(s, first)
				assert.Nil(t, s.who(renewed))
				s.clock.Advance(workday.Idle - time.Minute)
				assert.Nil(t, s.who(renewed))
			})
		})
	}
}

func TestRenewalDoesNotOutdateARevokedActor(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		cookie := s.session(ann, workday)
		s.clock.Advance(time.Minute)
		require.NoError(t, s.config.Revocations.RevokeActor(t.Context(), "", "ann"))

		behind := newSite(t, middleware.Config{Now: s.clock.Now}) // an instance that has not heard yet
		s.clock.Advance(time.Hour)
		assert.Nil(t, s.who(behind.renew(cookie)))
	})
}

func TestStartingASessionRevokesWhatItReplaces(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		first := s.cookie(ann)
		replaced := []string{s.signInOver(ann, time.Hour, first), s.session(ann, workday), s.session(bo, workday)}
		assert.Equal(t, ann, s.who(s.session(ann, workday, replaced...)))
		for _, cookie := range append(replaced, first) {
			assert.Nil(t, s.who(cookie))
		}
	})
}

func TestAppReadsTheRequestsCredential(t *testing.T) {
	byHeader := func(r *http.Request) (permissions.Actor, error) {
		if r.Header.Get("X-User") == "" {
			return nil, nil
		}
		return bo, nil
	}
	inEverySetup(t, middleware.Config{Authenticators: []middleware.Authenticator{byHeader}}, func(t *testing.T, s deployment) {
		session := s.session(ann, workday)
		for header, lifetime := range map[string]time.Duration{session: workday.Lifetime, s.cookie(ann): time.Hour, s.token("ann"): time.Hour} {
			c := s.credential(header)
			assert.Equal(t, "ann", c.Actor.ID())
			assert.NotEmpty(t, c.ID)
			assert.True(t, c.Issued.Equal(s.clock.Now()))
			assert.Equal(t, lifetime, c.Expires.Sub(c.Issued))
		}
		for _, headers := range [][]string{nil, {"X-User: bo", session}} {
			_, err := s.inHandler(func(_ http.ResponseWriter, r *http.Request) error {
				_, found := s.Credential(r)
				assert.False(t, found)
				return nil
			}, headers...)
			require.NoError(t, err)
		}
	})
}

func TestPrintedContextShowsNoCredential(t *testing.T) {
	s := newSite(t, middleware.Config{})
	cookie := s.session(ann, workday)
	_, err := s.inHandler(func(_ http.ResponseWriter, r *http.Request) error {
		assert.NotContains(t, fmt.Sprintf("%v %+[1]v %#[1]v", r.Context()), valueOf(cookie))
		return nil
	}, cookie)
	require.NoError(t, err)
}

func TestSessionThatNeedsNoRenewalAllocatesNoMoreThanAPlainCookie(t *testing.T) {
	s := newSite(t, middleware.Config{})
	allocations := func(cookie string) float64 {
		handler, r := s.Authenticate(ok), request("GET /", cookie)
		return testing.AllocsPerRun(200, func() { serve(handler, r) })
	}
	assert.InDelta(t, allocations(s.cookie(ann)), allocations(s.session(ann, workday)), 1)
}
