package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/permissions"
)

// A Refusal is what [Config.ErrorHandler] answers with.
type Refusal struct {
	Status int

	// Message is fit to show: it names the action, never the policy.
	Message string

	// Err is the cause, for the app's eyes only. It may be nil.
	Err error
}

// A refusal is an error that knows its response.
type refusal Refusal

func (r *refusal) Error() string {
	if r.Err != nil && r.Status >= http.StatusInternalServerError {
		return r.Err.Error()
	}
	return r.Message
}

func (r *refusal) Unwrap() error { return r.Err }

func badRequest(format string, args ...any) *refusal {
	return &refusal{Status: http.StatusBadRequest, Message: fmt.Sprintf(format, args...)}
}

// failure is the 5xx for an error, whatever that wraps.
func failure(err error) *refusal {
	if errors.Is(err, permissions.ErrUnavailable) {
		return &refusal{http.StatusServiceUnavailable, "access cannot be checked just now; try again shortly", err}
	}
	return &refusal{http.StatusInternalServerError, "the request could not be completed", err}
}

func refusalOf(err error) *refusal {
	if known, ok := errors.AsType[*refusal](err); ok {
		return known
	}
	switch {
	case errors.Is(err, permissions.ErrUnavailable):
	case errors.Is(err, permissions.ErrNotAuthorized):
		return &refusal{http.StatusForbidden, err.Error(), err}
	case errors.Is(err, permissions.ErrInvalid):
		return &refusal{http.StatusBadRequest, err.Error(), err}
	case errors.Is(err, permissions.ErrNotFound):
		return &refusal{http.StatusNotFound, "not found", err}
	}
	return failure(err)
}

// Error answers for an error from the checker or a Manager as a guard would, in JSON for API
// callers and else with a page. By the error of package permissions that it wraps, the status is 403
// (or a redirect to [Config.LoginURL]), 400, 404 or 503. Any other error is logged, and gives 500.
func (a *Auth) Error(w http.ResponseWriter, r *http.Request, err error) {
	refused := Refusal(*refusalOf(err))
	w.Header()["Cache-Control"] = []string{"no-store"}
	switch {
	case refused.Status >= http.StatusInternalServerError:
		a.config.Logger.ErrorContext(r.Context(), "dsauth: request failed", "error", err)
	case refused.Status == http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case errors.Is(err, permissions.ErrNotAuthorized):
		d, _ := errors.AsType[denial](err)
		a.emit(r, Event{Kind: EventDenied, Actor: Actor(r.Context()), Action: d.action, Resource: d.resource, Err: err})
		if target := a.loginRedirect(r); target != "" {
			http.Redirect(w, r, target, http.StatusFound)
			return
		}
	}
	switch {
	case a.config.ErrorHandler != nil:
		a.config.ErrorHandler(w, r, refused)
	case isAPICaller(r):
		a.write(w, refused.Status, jsonType, errorJSON(refused))
	default:
		a.render(w, r, refused.Status, "error", http.StatusText(refused.Status), refused)
	}
}

const jsonType = "application/json; charset=utf-8"

// errorJSON spares reflection, which would be the dearest part of a denial.
func errorJSON(refused Refusal) []byte {
	var room [64]byte
	message, _ := jsontext.AppendQuote(room[:0], refused.Message) // it replaces invalid UTF-8
	body := make([]byte, 0, 64+2*len(message))
	body = append(append(body, `{"ok":false,"error":`...), message...)
	body = append(append(body, `,"errors":[`...), message...)
	body = strconv.AppendInt(append(body, `],"status":`...), int64(refused.Status), 10)
	return append(body, "}\n"...)
}

// names reports whether a header that lists media types has one that ends in suffix.
func names(r *http.Request, header, suffix string) bool {
	for _, line := range r.Header[header] {
		for item := range strings.SplitSeq(line, ",") {
			mediaType, _, _ := strings.Cut(item, ";")
			if strings.HasSuffix(strings.ToLower(strings.TrimSpace(mediaType)), suffix) {
				return true
			}
		}
	}
	return false
}

func isAPICaller(r *http.Request) bool {
	return bearer(r) != "" || names(r, "Accept", "json") || names(r, "Content-Type", "json") || strings.HasSuffix(r.URL.Path, ".json")
}

func isBrowser(r *http.Request) bool { return names(r, "Accept", "text/html") && !isAPICaller(r) }

func (a *Auth) writeJSON(w http.ResponseWriter, r *http.Request, status int, body any) {
	data, err := jsonval.Encode(body)
	if err != nil {
		a.cannotRender(w, r, err)
		return
	}
	a.write(w, status, jsonType, append(data, '\n'))
}

// cannotRender is the last resort, which needs no template.
func (a *Auth) cannotRender(w http.ResponseWriter, r *http.Request, err error) {
	a.config.Logger.ErrorContext(r.Context(), "dsauth: cannot write the response", "error", err)
	a.write(w, http.StatusInternalServerError, "text/plain; charset=utf-8", []byte("the response could not be written\n"))
}
