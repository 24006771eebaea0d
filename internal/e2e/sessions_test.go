package e2e

import (
	"bufio"
	"context"
	"database/sql"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/store"
)

// instanceOn returns one of several instances of an app that share a SQLite file.
func instanceOn(t *testing.T, path string, encrypt bool) *middleware.Auth {
	pool, err := sql.Open("sqlite", "file:"+path+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)")
	require.NoError(t, err)
	db, err := store.Open(t.Context(), pool, store.Config{Logger: testkit.Quiet})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, db.Close())
		assert.NoError(t, pool.Close())
	})
	auth, err := middleware.New(middleware.Config{
		Secret: testkit.Secret, Logger: testkit.Quiet, Revocations: db, Cookie: middleware.CookieConfig{Encrypt: encrypt},
	})
	require.NoError(t, err)
	return auth
}

func longRequests(auth *middleware.Auth) http.Handler {
	mux := auth.NewMux()
	mux.Handle("GET /events", auth.RequireSignIn(), auth.WatchCredential(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "open")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		fmt.Fprint(w, context.Cause(r.Context()))
	})))
	mux.Handle("GET /echo", auth.RequireSignIn(), auth.WatchCredential(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer conn.Close(websocket.StatusNormalClosure, "")
		for {
			kind, message, err := conn.Read(r.Context())
			if err != nil || conn.Write(r.Context(), kind, message) != nil {
				return
			}
		}
	})))
	return auth.Handler(mux)
}

func TestStreamAndSocketEndWhenAnotherInstanceRevokes(t *testing.T) {
	for _, encrypt := range []bool{false, true} {
		path := filepath.Join(t.TempDir(), "auth.db")
		serving, other := instanceOn(t, path, encrypt), instanceOn(t, path, encrypt)
		base := listen(t, longRequests(serving))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()

		signedIn := httptest.NewRecorder()
		session := middleware.Session{Lifetime: time.Hour, Idle: time.Hour}
		require.NoError(t, other.StartSession(signedIn, httptest.NewRequest("POST", "/", nil), permissions.Actor{"id": "ann"}, session))
		cookie, _, _ := strings.Cut(signedIn.Header().Get("Set-Cookie"), ";")
		header := http.Header{"Cookie": {cookie}}

		r, err := http.NewRequestWithContext(ctx, "GET", base+"/events", nil)
		require.NoError(t, err)
		r.Header = header
		response, err := http.DefaultClient.Do(r)
		require.NoError(t, err)
		defer response.Body.Close()
		stream := bufio.NewReader(response.Body)
		first, err := stream.ReadString('\n')
		require.NoError(t, err)
		require.Equal(t, "open\n", first)

		socket, _, err := websocket.Dial(ctx, base+"/echo", &websocket.DialOptions{HTTPHeader: header}) //nolint:bodyclose // Dial closes it
		require.NoError(t, err)
		require.NoError(t, socket.Write(ctx, websocket.MessageText, []byte("hello")))
		_, echo, err := socket.Read(ctx)
		require.NoError(t, err)
		require.Equal(t, "hello", string(echo))

		logout := httptest.NewRequest("POST", "/", nil)
		logout.Header = header
		require.NoError(t, other.SignOut(httptest.NewRecorder(), logout))

		rest, err := io.ReadAll(stream)
		require.NoError(t, err)
		assert.Contains(t, string(rest), "revoked")
		_, _, err = socket.Read(ctx)
		assert.Error(t, err)
		assert.NoError(t, ctx.Err(), "the server closed it, not the test's time limit")
	}
}
