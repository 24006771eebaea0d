package main

import (
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/gorilla/securecookie"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/token"
)

const (
	secret      = "0123456789abcdef0123456789abcdef"
	credentials = 1000
)

// A session is what a peer carries. Peers decode into a struct, which is their quickest way.
type session struct {
	ID      string   `json:"id"`
	Name    string   `json:"name,omitempty"`
	Roles   []string `json:"roles,omitempty"`
	Issued  int64    `json:"iat,omitempty"`
	Expires int64    `json:"exp"`
}

type claims struct {
	Name  string   `json:"name,omitempty"`
	Roles []string `json:"roles,omitempty"`
	jwt.RegisteredClaims
}

func userID(n int) string { return fmt.Sprint("user", n) }

func cookieSession(n int) session {
	return session{ID: userID(n), Name: fmt.Sprint("User Number ", n), Roles: []string{"staff", "editor"}, Expires: time.Now().Add(time.Hour).Unix()}
}

func (s session) actor() permissions.Actor {
	return permissions.Actor{"id": s.ID, "name": s.Name, "roles": s.Roles}
}

func signer() *cookie.Signer { return must(cookie.NewSigner(secret, nil)) }

func secureCookie() *securecookie.SecureCookie {
	return securecookie.New([]byte(secret), nil).SetSerializer(securecookie.JSONEncoder{})
}

// readSecureCookie returns nil for a value that is bad or has expired.
func readSecureCookie(codec *securecookie.SecureCookie, value string) *session {
	var s session
	if codec.Decode("session", value, &s) != nil || time.Now().Unix() > s.Expires {
		return nil
	}
	return &s
}

// verifier rotates through credentials that create makes, and checks the id that verify finds in each.
func verifier(name string, sessionOf func(int) session, create func(session) string, verify func(string) string) contender {
	var ids, values []string
	for n := range credentials {
		ids, values = append(ids, sessionOf(n).ID), append(values, create(sessionOf(n)))
	}
	return contender{name: name, work: func(n int) bool { return verify(values[n%credentials]) == ids[n%credentials] }}
}

func ourCookieVerifier(name string, create func(session) string) contender {
	codec := cookie.NewCodec(signer())
	return verifier(name, cookieSession, create, func(value string) string { return must(codec.Verify(value, time.Now())).Actor.ID() })
}

func cookieVerifiers() []contender {
	codec := cookie.NewCodec(signer())
	ours := ourCookieVerifier("dsauth", func(s session) string { return must(codec.Create(s.actor(), time.Now(), time.Hour)) })
	return append([]contender{ours}, peerVerifiers(cookieSession)...)
}

// A token carries only an id and its times, so here the peers carry no more either.
func tokenVerifiers() []contender {
	codec := token.NewCodec(signer())
	tokenSession := func(n int) session {
		return session{ID: userID(n), Issued: time.Now().Unix(), Expires: time.Now().Add(time.Hour).Unix()}
	}
	ours := verifier("dsauth", tokenSession,
		func(s session) string { return must(codec.Create(s.ID, time.Now(), time.Hour, nil)) },
		func(text string) string { return must(codec.Verify(text, time.Now(), 0)).Actor.ID() })
	return append([]contender{ours}, peerVerifiers(tokenSession)...)
}

func peerVerifiers(sessionOf func(int) session) []contender {
	codec, key := secureCookie(), []byte(secret)
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	return []contender{
		verifier("securecookie", sessionOf,
			func(s session) string { return must(codec.Encode("session", s)) },
			func(value string) string { return readSecureCookie(codec, value).ID }),
		verifier("golang-jwt", sessionOf,
			func(s session) string {
				c := claims{s.Name, s.Roles, jwt.RegisteredClaims{Subject: s.ID, ExpiresAt: jwt.NewNumericDate(time.Unix(s.Expires, 0))}}
				if s.Issued != 0 {
					c.IssuedAt = jwt.NewNumericDate(time.Unix(s.Issued, 0))
				}
				return must(jwt.NewWithClaims(jwt.SigningMethodHS256, c).SignedString(key))
			},
			func(text string) string {
				var c claims
				must(parser.ParseWithClaims(text, &c, func(*jwt.Token) (any, error) { return key, nil }))
				return c.Subject
			}),
	}
}
