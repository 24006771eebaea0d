package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/jsonval"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/permissions/store"
	"github.com/dsauth-go/dsauth/token"
)

func secretCommand() *cobra.Command {
	return command("secret", "Print a new random secret", "export DATASETTE_SECRET=$(dsauth secret)", func(c *cobra.Command, _ []string) error {
		secret := make([]byte, 32)
		_, err := rand.Read(secret)
		if err == nil {
			c.Printf("%x\n", secret)
		}
		return err
	})
}

func createCookieCommand() *cobra.Command {
	c := command("create-cookie ACTOR_JSON", "Make the value of a ds_actor cookie",
		`curl -b "ds_actor=$(dsauth create-cookie '{"id": "ann"}' -e 600)" http://127.0.0.1:8001/-/actor.json`, nil)
	addSecretFlag(c)
	ttl := addLifetimeFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		var actor permissions.Actor
		if err := actor.UnmarshalJSON([]byte(args[0])); err != nil {
			return fmt.Errorf("ACTOR_JSON: %w", err)
		}
		signer, err := newSigner(c)
		if err != nil {
			return err
		}
		value, err := cookie.NewCodec(signer).Create(actor, time.Now(), ttl.Duration)
		if err != nil {
			return err
		}
		if size := len(cookie.Name) + 1 + len(value); size > wire.MaxCookieSize {
			return fmt.Errorf("the cookie needs %d bytes, past the limit of %d", size, wire.MaxCookieSize)
		}
		c.Println(value)
		return nil
	}
	return c
}

// A reading is what a cookie or token says, and how far that can be trusted.
type reading struct {
	kind string
	permissions.Credential
	unverified error // errNoSecret, wire.ErrSignature, or nil if the signature is good
}

// readCredential takes a credential as people copy it, or from standard input for "-".
func readCredential(c *cobra.Command, text string) (reading, error) {
	if text == "-" {
		err := readInput(c, "-", func(in io.Reader) error {
			data, err := io.ReadAll(io.LimitReader(in, 2*wire.MaxSize))
			text = string(data)
			return err
		})
		if err != nil {
			return reading{}, err
		}
	}
	text = strings.TrimSpace(text)
	for _, prefix := range []string{"Authorization:", "Bearer ", "Cookie:", cookie.Name + "="} {
		text = strings.TrimSpace(strings.TrimPrefix(text, prefix))
	}
	text = strings.Trim(text, `";`)

	r := reading{kind: "cookie"}
	if strings.HasPrefix(text, token.Prefix) {
		r.kind = "token"
	} else if wire.IsEncrypted(text) {
		r.kind = "encrypted cookie"
	}
	signer, err := newSigner(c)
	if err == nil {
		r.Credential, err = verify(signer, text)
	}
	if errors.Is(err, errNoSecret) || errors.Is(err, wire.ErrSignature) {
		r.unverified = err
		r.Credential, err = readUnverified(c, text)
	}
	if err != nil && r.kind == "encrypted cookie" && r.unverified != nil {
		return r, fmt.Errorf("this is no signed cookie or token; if it is an encrypted cookie, it takes its secret to read (%w)", r.unverified)
	}
	return r, err
}

// verify reads a credential whether or not it has expired.
func verify(signer *cookie.Signer, text string) (permissions.Credential, error) {
	if strings.HasPrefix(text, token.Prefix) {
		return token.NewCodec(signer).Verify(text, time.Time{}, 0)
	}
	return cookie.NewCodec(signer).Verify(text, time.Time{})
}

// readUnverified signs the payload anew with a secret of its own, so that the library
// needs no way to read a credential without verifying it.
func readUnverified(c *cobra.Command, text string) (permissions.Credential, error) {
	namespace, prefix := wire.CookieNamespace, ""
	if strings.HasPrefix(text, token.Prefix) {
		namespace, prefix = wire.TokenNamespace, token.Prefix
	}
	payload, err := wire.InsecurePeek(strings.TrimPrefix(text, prefix))
	if err != nil {
		return permissions.Credential{}, fmt.Errorf("this is no cookie or token: %w", err)
	}
	serial := ""
	err = wire.Fields(wire.Payload(payload), func(key string, value jsonval.Value) {
		if key == wire.SerialKey {
			serial = value.Text()
		}
	})
	signer, signerErr := cookie.NewSigner(rand.Text(), logger(c))
	if err := errors.Join(err, signerErr); err != nil {
		return permissions.Credential{}, fmt.Errorf("this is no cookie or token: %w", err)
	}
	signed, err := signer.Encode(namespace, jsontext.Value(payload))
	if err != nil {
		return permissions.Credential{}, err
	}
	credential, err := verify(signer, prefix+signed)
	credential.ID, _ = wire.Identify(serial, text)
	return credential, err
}

func inspectCommand() *cobra.Command {
	c := command("inspect CREDENTIAL", "Show what a cookie or token holds, and whether its signature is good",
		"dsauth inspect \"$TOKEN\"\npbpaste | dsauth inspect - --store auth.db", inspect)
	c.Long = c.Short + ".\nIt exits with 1 if the signature is wrong for the secret. With a store, it also says whether it is revoked."
	addSecretFlag(c)
	addStoreFlag(c.Flags())
	return c
}

func inspect(c *cobra.Command, args []string) error {
	r, err := readCredential(c, args[0])
	if err != nil {
		return err
	}
	signature, expires := "verified", "never"
	if r.unverified != nil {
		signature = fmt.Sprintf("NOT verified, so anyone could have written what follows (%v)", r.unverified)
	}
	if !r.Expires.IsZero() {
		if expires = formatTime(r.Expires); time.Now().Unix() > r.Expires.Unix() {
			expires += " (expired)"
		}
	}
	c.Printf("Kind:      %s\nSignature: %s\n", r.kind, signature)
	if !r.Issued.IsZero() {
		c.Printf("Issued:    %s\n", formatTime(r.Issued))
	}
	c.Printf("Expires:   %s\n", expires)
	if _, set := storeLocation(c); set {
		err := withStore(c, mustExist, func(s *store.Store) error {
			revoked, err := s.Revoked(c.Context(), r.Credential)
			c.Printf("Revoked:   %t\n", revoked)
			return err
		})
		if err != nil {
			return err
		}
	}
	actor, err := jsonval.Indent(r.Actor)
	c.Printf("Actor:     %s\n", actor)
	if errors.Is(r.unverified, wire.ErrSignature) {
		return errNo
	}
	return err
}

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func revokeCommand() *cobra.Command {
	c := command("revoke [CREDENTIAL]", "Take back one cookie or token, or all of an actor's",
		"dsauth revoke \"$TOKEN\" --store auth.db\ndsauth revoke --actor ann --store auth.db", nil)
	addSecretFlag(c)
	addStoreFlag(c.Flags())
	actor := c.Flags().String("actor", "", "revoke every cookie and token issued so far to the actor with this `ID`")
	c.Args = func(c *cobra.Command, args []string) error {
		if c.Flag("actor").Changed == (len(args) > 0) || len(args) > 1 {
			return errors.New("give either one CREDENTIAL or --actor ID")
		}
		return nil
	}
	c.RunE = func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			return withStore(c, mayCreate, func(s *store.Store) error { return s.RevokeActor(c.Context(), "", *actor) })
		}
		r, err := readCredential(c, args[0])
		switch {
		case err != nil:
			return err
		case errors.Is(r.unverified, errNoSecret):
			warnf(c, "the signature was not verified (%v)", r.unverified)
		case r.unverified != nil:
			return fmt.Errorf("%w; if an older secret signed it, give that as --secret", r.unverified)
		}
		return withStore(c, mayCreate, func(s *store.Store) error { return s.Revoke(c.Context(), "", r.Credential) })
	}
	return c
}
