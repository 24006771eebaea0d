package middleware_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// watch opens a long request, and returns a function that lets two seconds pass and says why it was
// cancelled, or nil if it is still open. It must be called inside a synctest bubble.
func watch(t *testing.T, s *site, headers ...string) func() error {
	ctx, hangUp := context.WithCancel(context.Background())
	t.Cleanup(hangUp)
	cause := make(chan error, 1)
	stream := s.WatchCredential(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		<-r.Context().Done()
		cause <- context.Cause(r.Context())
	}))
	go serve(stream, request("GET /events", headers...).WithContext(ctx))
	synctest.Wait()
	return func() error {
		select {
		case err := <-cause:
			return err
		case <-time.After(2 * time.Second):
			return nil
		}
	}
}

// inBubbles runs test in a synctest bubble, where waiting takes no time.
func inBubbles(t *testing.T, revocations []string, cfg middleware.Config, test func(*testing.T, deployment)) {
	inSetups(t, revocations, cfg, func(t *testing.T, s deployment) {
		synctest.Test(t, func(t *testing.T) { test(t, s) })
	})
}

func TestLongRequestEndsWhenItsCredentialIsRevoked(t *testing.T) {
	inBubbles(t, []string{"own"}, supportDesk(t), func(t *testing.T, s deployment) {
		first, anns := s.cookie(ann), s.session(ann, workday)
		session, renewed, token := s.session(ann, workday), s.signInOver(ann, time.Hour, first), s.token("bo")
		bystander := watch(t, s.site, s.session(ann, workday))
		for header, revoke := range map[string]func(){
			session:                   func() { s.logOut(session) },
			renewed:                   func() { s.logOut(first) },
			s.impersonate(anns, "cy"): func() { s.logOut(anns) },
			token:                     func() { require.NoError(t, s.config.Revocations.RevokeActor(t.Context(), "", "bo")) },
		} {
			ended := watch(t, s.site, header)
			require.NoError(t, ended())
			revoke()
			assert.ErrorContains(t, ended(), "revoked")
		}
		assert.NoError(t, bystander())
	})
}

func TestLongRequestEndsWithItsLifetimeButNotItsIdleLimit(t *testing.T) {
	cfg := supportDesk(t)
	cfg.Permissions.Settings.MaxTokenTTL = 30 * time.Minute
	inBubbles(t, []string{"none", "own"}, cfg, func(t *testing.T, s deployment) {
		anonymous := watch(t, s.site)
		for _, c := range []struct {
			header   func() string
			lifetime time.Duration
		}{
			{func() string { return s.session(ann, workday) }, workday.Lifetime},
			{func() string { return s.cookie(ann) }, time.Hour},
			{func() string { return s.token("ann") }, 30 * time.Minute},
			{func() string { return s.impersonate(s.session(ann, workday), "bo") }, time.Hour},
		} {
			ended := watch(t, s.site, c.header())
			s.clock.Advance(c.lifetime)
			require.NoError(t, ended())
			s.clock.Advance(time.Second)
			assert.ErrorContains(t, ended(), "expired")
		}
		assert.NoError(t, anonymous())
	})
}

func TestLongRequestEndsWhenTheImpersonatorLosesTheAction(t *testing.T) {
	var dismissed atomic.Bool
	cfg := supportDesk(t)
	cfg.CompleteActor = func(_ context.Context, a permissions.Actor) (permissions.Actor, error) {
		if a.ID() == "cy" && !dismissed.Load() {
			a["roles"] = "staff"
		}
		return a, nil
	}
	inBubbles(t, []string{"none"}, cfg, func(t *testing.T, s deployment) {
		dismissed.Store(false)
		ended := watch(t, s.site, s.impersonate(s.cookie(permissions.Actor{"id": "cy"}), "bo"))
		require.NoError(t, ended())
		dismissed.Store(true)
		assert.ErrorIs(t, ended(), permissions.ErrNotAuthorized)
	})
}

// hangingRevocations stops answering once it is told to.
type hangingRevocations struct {
	middleware.Revocations
	hangs atomic.Bool
}

func (h *hangingRevocations) Revoked(ctx context.Context, _ permissions.Credential) (bool, error) {
	if h.hangs.Load() {
		<-ctx.Done()
	}
	return false, ctx.Err()
}

func TestLongRequestEndsWhenTheStoreCannotTell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		revocations := &hangingRevocations{}
		s := newSite(t, middleware.Config{Revocations: revocations})
		ended := watch(t, s, s.cookie(ann))
		revocations.hangs.Store(true)
		assert.ErrorIs(t, ended(), context.DeadlineExceeded)
	})
}

func TestWatchingIsNoGuard(t *testing.T) {
	s := newSite(t, middleware.Config{})
	assert.Panics(t, func() { s.NewMux().Handle("GET /events", s.WatchCredential, ok) })
}
