package middleware_test

import (
	"context"
	"crypto/rand"
	"errors"
	"html/template"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

func TestLogoutOutlastsItsClient(t *testing.T) {
	obeysContext := func(ctx context.Context, a permissions.Actor) (permissions.Actor, error) { return a, ctx.Err() }
	withRevocations(t, middleware.Config{CompleteActor: obeysContext}, func(t *testing.T, s deployment) {
		gone, hangUp := context.WithCancel(t.Context())
		hangUp()
		laptop, phone, tablet := s.cookie(ann), s.cookie(ann), s.cookie(ann)

		require.NoError(t, s.SignOut(httptest.NewRecorder(), request("POST /", laptop).WithContext(gone)))
		assert.Nil(t, s.who(laptop))

		assert.Equal(t, 302, serve(s.Handler(ok), request("POST /-/logout everywhere=1", phone).WithContext(gone)).Code)
		assert.Nil(t, s.who(tablet))
	})
}

func TestSignOutEverywhereOutlastsAClientThatLeavesMidway(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		phone := s.cookie(ann)
		_, err := s.inHandler(func(w http.ResponseWriter, r *http.Request) error {
			gone, hangUp := context.WithCancel(r.Context())
			hangUp()
			return s.SignOutEverywhere(w, r.WithContext(gone))
		}, s.cookie(ann))
		require.NoError(t, err)
		assert.Nil(t, s.who(phone))
	})
}

type deadlineWitness struct {
	*ownRevocations
	hadDeadline bool
}

func (d *deadlineWitness) Revoke(ctx context.Context, _ string, _ permissions.Credential) error {
	_, d.hadDeadline = ctx.Deadline()
	return nil
}

func TestLogoutHasATimeLimitOfItsOwn(t *testing.T) {
	revocations := &deadlineWitness{ownRevocations: newOwnRevocations(time.Now)}
	s := newSite(t, middleware.Config{Revocations: revocations})
	require.NoError(t, s.SignOut(httptest.NewRecorder(), request("POST /", s.cookie(ann))))
	assert.True(t, revocations.hadDeadline)
}

func TestLogoutRevokesEvenIfCompleteActorFails(t *testing.T) {
	var failure error
	complete := func(_ context.Context, a permissions.Actor) (permissions.Actor, error) { return a, failure }
	withRevocations(t, middleware.Config{CompleteActor: complete}, func(t *testing.T, s deployment) {
		cookie := s.cookie(ann)
		failure = errors.New("the users' table is down")
		assert.Equal(t, 500, s.do("POST /-/logout", cookie).Code)
		failure = nil
		assert.Nil(t, s.who(cookie))
	})
}

func TestLogoutRevokesEveryValidCookie(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		cookies := []string{s.cookie(ann), s.session(ann, workday), s.cookie(bo)}
		s.logOut(append(cookies, "Cookie: ds_actor=bad")...)
		for _, cookie := range cookies {
			assert.Nil(t, s.who(cookie))
		}
	})
}

func TestLogoutEndsTheWholeFamily(t *testing.T) {
	for _, loggedOutWith := range []int{0, 1, 2} {
		withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
			phone, family := s.signInOver(ann, 3*time.Hour), []string{s.cookie(ann)}
			for i := range 2 {
				s.clock.Advance(20 * time.Minute)
				family = append(family, s.signInOver(ann, time.Hour, family[i]))
			}
			for _, cookie := range family {
				require.Equal(t, ann, s.who(cookie), "apps renew this way, with requests in flight")
			}
			assert.NotEqual(t, s.credential(family[0]).ID, s.credential(family[1]).ID)

			s.logOut(family[loggedOutWith])
			for _, wait := range []time.Duration{0, time.Hour} { // to the last second of the last cookie
				s.clock.Advance(wait)
				for _, cookie := range family {
					assert.Nil(t, s.who(cookie))
				}
			}
			assert.Equal(t, ann, s.who(phone))
		})
	}
}

func TestFamilyStaysRevokedForItsLongestCookie(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		for _, first := range []string{s.signInOver(ann, 100*time.Hour), s.asDatasette("actor", map[string]any{"a": ann})} {
			s.logOut(s.signInOver(ann, time.Minute, s.signInOver(ann, time.Minute, first)))
			s.clock.Advance(99 * time.Hour)
			assert.Nil(t, s.who(first))
		}

		short := s.signInOver(ann, time.Minute)
		long := s.signInOver(ann, 100*time.Hour, short)
		s.logOut(short, long)
		s.clock.Advance(99 * time.Hour)
		assert.Nil(t, s.who(long))
	})
}

func TestLogoutIsAlsoRecordedUnderTheCookiesOwnID(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		second := s.signInOver(ann, time.Hour, s.cookie(ann))
		asEarlierReleasesSeeIt := s.credential(second)
		s.logOut(second)
		gone, err := s.config.Revocations.Revoked(t.Context(), asEarlierReleasesSeeIt)
		require.NoError(t, err)
		assert.True(t, gone)
	})
}

func TestSignInNeverInheritsARevokedFamily(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		old := s.cookie(ann)
		s.logOut(old)
		assert.Equal(t, ann, s.who(s.signInOver(ann, time.Hour, old)))

		w, err := s.inHandler(func(w http.ResponseWriter, r *http.Request) error { // a change of password
			require.NoError(t, s.SignOutEverywhere(w, r))
			s.clock.Advance(1)
			return s.SignIn(w, r, ann, time.Hour)
		}, s.cookie(ann))
		require.NoError(t, err)
		assert.Equal(t, ann, s.who(cookieOf(w)))
	})
}

func TestSignInEndsWhatItCannotAdopt(t *testing.T) {
	withRevocations(t, middleware.Config{}, func(t *testing.T, s deployment) {
		bos, anns, annsOther := s.cookie(bo), s.cookie(ann), s.cookie(ann)
		assert.Equal(t, ann, s.who(s.signInOver(ann, time.Hour, bos, anns, annsOther)))
		assert.Nil(t, s.who(bos), "another user's")
		assert.Equal(t, ann, s.who(anns))
		assert.Nil(t, s.who(annsOther), "a cookie carries one family, so a logout would miss a second")

		guest, other := permissions.Actor{"guest": "a"}, permissions.Actor{"guest": "b"}
		first := s.cookie(guest)
		s.signInOver(guest, time.Hour, first)
		assert.NotNil(t, s.who(first), "without ids, an equal actor is the same user")
		s.signInOver(other, time.Hour, first)
		assert.Nil(t, s.who(first))
	})
}

func TestSignInThatFailsChangesNothing(t *testing.T) {
	s := deploy(t, setup{revocations: "own"}, middleware.Config{})
	bos, huge := s.cookie(bo), permissions.Actor{"id": "ann"}
	for range 300 {
		huge[rand.Text()] = true
	}
	w := httptest.NewRecorder()
	assert.ErrorContains(t, s.SignIn(w, request("POST /", bos), huge, time.Hour), "limit of 4096")
	assert.Equal(t, bo, s.who(bos))

	s.config.Revocations.(*ownRevocations).broken = permissions.ErrUnavailable
	assert.ErrorIs(t, s.SignIn(w, request("POST /", bos), ann, time.Hour), permissions.ErrUnavailable)
	assert.Empty(t, w.Header())
}

// byMailbox changes the id in place, from any of a user's addresses to their name.
func byMailbox(_ context.Context, a permissions.Actor) (permissions.Actor, error) {
	a["id"], _, _ = strings.Cut(a.ID(), "@")
	return a, nil
}

func TestLogoutEverywhereWhenCompleteActorChangesTheID(t *testing.T) {
	withRevocations(t, middleware.Config{CompleteActor: byMailbox}, func(t *testing.T, s deployment) {
		atHome, atWork := permissions.Actor{"id": "ann@home"}, permissions.Actor{"id": "ann@work"}
		cookies := []string{s.cookie(atHome), s.cookie(atWork), s.cookie(ann)}
		tokens, bos := []string{s.token("ann"), s.token("ann@work")}, s.cookie(bo)
		require.Equal(t, 302, s.do("POST /-/logout everywhere=1", s.cookie(atHome)).Code)
		for _, cookie := range cookies {
			assert.Nil(t, s.who(cookie))
		}
		for _, token := range tokens {
			assert.Equal(t, 401, s.do("GET /open", token).Code)
		}
		assert.Equal(t, bo, s.who(bos))

		s.clock.Advance(1)
		first := s.cookie(atHome)
		s.signInOver(ann, time.Hour, first)
		assert.Equal(t, ann, s.who(first), "renewing with the completed actor is no change of user")
	})
}

func TestCookieFromATokenEndsWithTheToken(t *testing.T) {
	inEverySetup(t, middleware.Config{}, func(t *testing.T, s deployment) {
		var actor permissions.Actor
		w, err := s.inHandler(func(w http.ResponseWriter, r *http.Request) error {
			actor = middleware.Actor(r.Context())
			return s.SignIn(w, r, actor, 24*time.Hour)
		}, s.token("ann"))
		require.NoError(t, err)
		assert.Contains(t, w.Header().Get("Set-Cookie"), "Max-Age=3600;")
		s.clock.Advance(time.Hour)
		assert.Equal(t, "ann", s.who(cookieOf(w)).ID())
		s.clock.Advance(time.Second)
		assert.Nil(t, s.who(cookieOf(w)))
		assert.ErrorIs(t, s.SignIn(w, request("GET /"), actor, time.Hour), permissions.ErrNotAuthorized)

		ownKey := permissions.Actor{"id": "ann", "token_expires": 1}
		assert.Equal(t, "ann", s.who(s.cookie(ownKey)).ID(), "in an actor that is no token's, the key is the app's")
	})
}

func TestNoMethodTrustsTheActorOfAnotherAuth(t *testing.T) {
	s := deploy(t, setup{revocations: "own"}, middleware.Config{Permissions: permissions.Config{Root: true}})
	other := newSite(t, middleware.Config{Secret: "the secret of another app"})
	page := template.Must(template.New("").Funcs(s.TemplateFuncs()).Parse(`{{(actor .).ID}} {{check_access . "debug-menu"}}`))
	roots := s.cookie(root)

	w, err := other.inHandler(func(w http.ResponseWriter, r *http.Request) error {
		require.Equal(t, root, middleware.Actor(r.Context()))
		_, found := s.Credential(r)
		assert.False(t, found)
		assert.ErrorIs(t, s.SignOutEverywhere(w, r), permissions.ErrNotAuthorized)
		refusal := httptest.NewRecorder()
		s.Error(refusal, r, permissions.ErrNotAuthorized)
		assert.Nil(t, s.lastEvent().Actor)
		assert.NotContains(t, refusal.Body.String(), "/-/logout")
		return page.Execute(w, r)
	}, other.cookie(root))
	require.NoError(t, err)
	assert.Equal(t, " false", w.Body.String())
	assert.Equal(t, root, s.who(roots))

	show := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { assert.NoError(t, page.Execute(w, r)) })
	for _, handler := range []http.Handler{other.Authenticate(show), s.Authenticate(other.Authenticate(show))} {
		assert.Equal(t, "root true", serve(handler, request("GET /", roots)).Body.String(), "each goes by its own cookie")
	}
}

func TestCookieFromBeforeTheDomainIsClearedToo(t *testing.T) {
	before := newSite(t, middleware.Config{})
	s := newSite(t, middleware.Config{Cookie: middleware.CookieConfig{Domain: "example.com"}})
	const clearsHostOnly = "ds_actor=; Path=/; Max-Age=0; HttpOnly; SameSite=Lax"
	assert.Equal(t, []string{"ds_actor=; Path=/; Domain=example.com; Max-Age=0; HttpOnly; SameSite=Lax", clearsHostOnly},
		s.do("POST /-/logout", before.cookie(ann)).Header()["Set-Cookie"])

	for _, header := range []string{before.cookie(ann), crossSite} {
		w := httptest.NewRecorder()
		require.NoError(t, s.SignIn(w, request("GET /", header), bo, time.Hour))
		lines := w.Header()["Set-Cookie"]
		require.Len(t, lines, 2)
		assert.Equal(t, clearsHostOnly, lines[0])
		assert.Contains(t, lines[1], "Domain=example.com; Max-Age=3600")
	}
}

func TestSameSiteAndPartitionedCanBeChosen(t *testing.T) {
	for want, cfg := range map[string]middleware.CookieConfig{
		"HttpOnly; SameSite=Lax":                       {SameSite: http.SameSiteDefaultMode},
		"HttpOnly; SameSite=Strict":                    {SameSite: http.SameSiteStrictMode},
		"HttpOnly; Secure; SameSite=None":              {SameSite: http.SameSiteNoneMode},
		"HttpOnly; Secure; SameSite=Lax; Partitioned":  {Partitioned: true},
		"HttpOnly; Secure; SameSite=None; Partitioned": {SameSite: http.SameSiteNoneMode, Partitioned: true},
	} {
		s, w := newSite(t, middleware.Config{Cookie: cfg}), httptest.NewRecorder()
		require.NoError(t, s.SignIn(w, request("GET /"), ann, time.Hour))
		assert.Regexp(t, "; Max-Age=3600; "+want+"$", w.Header().Get("Set-Cookie"))
		assert.Equal(t, 403, s.do("POST /open", cookieOf(w), crossSite).Code, "the origin is still checked")

		cleared := s.do("POST /-/logout", cookieOf(w)).Header()["Set-Cookie"]
		assert.Contains(t, cleared, "ds_actor=; Path=/; Max-Age=0; "+want)
		assert.Contains(t, cleared, "ds_actor=; Path=/; Max-Age=0; "+strings.TrimSuffix(want, "; Partitioned"))
	}
	_, err := middleware.New(middleware.Config{Secret: testkit.Secret, Cookie: middleware.CookieConfig{SameSite: 9}})
	assert.ErrorContains(t, err, "Config.Cookie: SameSite")
}

func TestCallbackCanAskAboutTheRequestBehindAnotherAuth(t *testing.T) {
	other := newSite(t, middleware.Config{Secret: "the secret of another app"})
	var auth *middleware.Auth
	events := 0
	auth, err := middleware.New(middleware.Config{Secret: testkit.Secret, OnEvent: func(r *http.Request, _ middleware.Event) {
		events++
		require.Less(t, events, 10, "each event causes another")
		_, found := auth.Credential(r)
		assert.False(t, found)
	}})
	require.NoError(t, err)
	assert.Equal(t, 200, serve(other.Authenticate(auth.Authenticate(ok)), request("GET /", other.cookie(ann))).Code)
	assert.NotZero(t, events)
}

func TestSigningInTooLateIsAnErrorBehindAnotherAuthToo(t *testing.T) {
	s := newSite(t, middleware.Config{Caching: middleware.AlwaysPrivate})
	other := newSite(t, middleware.Config{Secret: "the secret of another app"})
	var err error
	late := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusOK)
		err = s.SignIn(w, r, ann, time.Hour)
	})
	serve(s.Authenticate(other.Authenticate(late)), request("POST /"))
	assert.ErrorContains(t, err, "the response has started")
}
