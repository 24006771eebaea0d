package web

import (
	"net/http"
	"strings"

	"github.com/dsauth-go/dsauth/token"
)

// Bearer returns the request's Bearer token: one of ours if there is one, else any, else "".
func Bearer(r *http.Request) string {
	const scheme = "bearer"
	var text string
	for _, line := range r.Header["Authorization"] {
		if len(line) <= len(scheme) || !strings.EqualFold(line[:len(scheme)], scheme) {
			continue
		}
		rest := line[len(scheme):]
		if rest[0] != ' ' && rest[0] != '\t' {
			continue
		}
		text = strings.TrimSpace(rest)
		if strings.HasPrefix(text, token.Prefix) {
			break
		}
	}
	return text
}

// IsAPICaller reports whether the client wants JSON.
func IsAPICaller(r *http.Request) bool {
	return Bearer(r) != "" ||
		listsMediaType(r, "Accept", "json") ||
		listsMediaType(r, "Content-Type", "json") ||
		strings.HasSuffix(r.URL.Path, ".json")
}

// IsBrowser reports whether the client asks for a page.
func IsBrowser(r *http.Request) bool {
	return listsMediaType(r, "Accept", "text/html") && !IsAPICaller(r)
}

// listsMediaType reports whether a header has a media type that ends in suffix.
func listsMediaType(r *http.Request, header, suffix string) bool {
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

// IsHTTPS reports whether the request came over TLS, to this server or to a proxy in front of it.
func IsHTTPS(r *http.Request) bool {
	first, _, _ := strings.Cut(r.Header.Get("X-Forwarded-Proto"), ",")
	return r.TLS != nil || strings.EqualFold(strings.TrimSpace(first), "https")
}
