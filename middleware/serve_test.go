package middleware_test

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// upload is a POST of one file, in the field "file".
func upload(t *testing.T, target string, size int) *http.Request {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	file, err := form.CreateFormFile("file", "data.bin")
	require.NoError(t, err)
	_, err = file.Write(make([]byte, size))
	require.NoError(t, err)
	require.NoError(t, form.Close())
	r := request("POST "+target, "Content-Type: "+form.FormDataContentType())
	r.Body, r.ContentLength = io.NopCloser(&body), int64(body.Len())
	return r
}

// watchTempFiles gives the test a temporary folder of its own, and returns a function that counts its files.
func watchTempFiles(t *testing.T) func() int {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	return func() int {
		files, err := os.ReadDir(folder)
		require.NoError(t, err)
		return len(files)
	}
}

func TestFormFileLeavesNoTempFile(t *testing.T) {
	tempFiles, s := watchTempFiles(t), newSite(t, middleware.Config{})
	s.mux.HandleFunc("POST /upload", func(_ http.ResponseWriter, r *http.Request) {
		file, _, err := r.FormFile("file")
		require.NoError(t, err)
		require.NoError(t, file.Close())
		assert.Equal(t, 1, tempFiles())
	})
	assert.Equal(t, 200, serve(s.Handler(s.mux), upload(t, "/upload", 33<<20)).Code)
	assert.Zero(t, tempFiles())
}

func TestUploadsAreRemovedHoweverTheRequestEnds(t *testing.T) {
	tempFiles := watchTempFiles(t)
	spill := func(r *http.Request) {
		require.NoError(t, r.ParseMultipartForm(1))
		require.Equal(t, 1, tempFiles())
	}
	spills := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { spill(r) })
	for _, caching := range []middleware.Caching{"", middleware.AlwaysPrivate} {
		s := newSite(t, middleware.Config{
			Caching:      caching,
			ErrorHandler: func(_ http.ResponseWriter, r *http.Request, _ middleware.Refusal) { spill(r) },
		})
		for name, h := range map[string]http.Handler{
			"a guard alone":        s.Public()(spills),
			"a copy, then a guard": s.Handler(http.StripPrefix("/app", s.Public()(spills))),
			"a denial":             s.Require(permissions.DebugMenu)(ok),
		} {
			serve(h, upload(t, "/app/upload", 100))
			assert.Zero(t, tempFiles(), name)
		}
		panics := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			spill(r)
			panic(http.ErrAbortHandler)
		})
		assert.PanicsWithValue(t, http.ErrAbortHandler, func() { serve(s.Handler(panics), upload(t, "/", 100)) })
		assert.Zero(t, tempFiles())
	}
}

func TestUploadsStayWhileOuterMiddlewareMayNeedThem(t *testing.T) {
	tempFiles, s := watchTempFiles(t), newSite(t, middleware.Config{})
	spills := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { require.NoError(t, r.ParseMultipartForm(1)) })
	between := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.Public()(spills).ServeHTTP(w, r)
		assert.Equal(t, 1, tempFiles())
	})
	serve(s.Handler(between), upload(t, "/", 100))
	assert.Zero(t, tempFiles())

	parsedOutside := upload(t, "/", 100)
	spills(nil, parsedOutside)
	serve(s.Handler(ok), parsedOutside)
	assert.Equal(t, 1, tempFiles())
}

func TestOuterMiddlewareSeesThePatternAsWithABareMux(t *testing.T) {
	s := newSite(t, middleware.Config{})
	s.mux.Handle("GET /items/{id}", s.RequireSignIn()(ok))
	s.mux.HandleFunc("GET /panic", func(http.ResponseWriter, *http.Request) { panic("in the handler") })
	for line, want := range map[string]string{"GET /items/7": "GET /items/{id}", "GET /open": "/open", "GET /absent": ""} {
		for _, h := range []http.Handler{s.mux, s.Handler(s.mux), s.Authenticate(s.Handler(s.mux))} {
			r := request(line)
			serve(h, r)
			assert.Equal(t, want, r.Pattern)
		}
	}
	r := request("GET /panic")
	assert.Panics(t, func() { serve(s.Handler(s.mux), r) })
	assert.Equal(t, "GET /panic", r.Pattern)
}
