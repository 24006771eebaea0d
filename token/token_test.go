package token_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/permissions"
	"github.com/dsauth-go/dsauth/token"
)

var now = time.Unix(1790000000, 500)

func signer(t *testing.T, secret string) *cookie.Signer {
	s, err := cookie.NewSigner(secret, testkit.Quiet)
	require.NoError(t, err)
	return s
}

func Example() {
	signer, _ := cookie.NewSigner("read this from the environment", nil)
	tokens := token.NewCodec(signer)

	readOnly := &permissions.Restrictions{All: []string{permissions.ViewTable}}
	text, _ := tokens.Create("ann", time.Now(), 0, readOnly)
	credential, _ := tokens.Verify(text, time.Now(), 0)
	fmt.Println(credential.Actor)
	// Output: map[_r:map[a:[view-table]] id:ann token:dstok]
}

func TestTokenFromDatasettesManual(t *testing.T) {
	const text = "dstok_.eJxFizEKgDAMRe_y5w4qYrFXERGxDkVsMI0uxbubdjFL8l_ez1jhwEQCA6Fjjxp90qtkuHawzdjYrh8MFobLxZ_wBH0_gtnAF-hpS5VfmF8D_lnd97lHqUJgLd6sls4H1qwlhA.nH_7RecYHj5qSzvjhMU95iy0Xlc"
	got, err := token.NewCodec(signer(t, "mysecret")).Verify(text, now, 0)
	require.NoError(t, err)
	actor, err := json.Marshal(got.Actor)
	require.NoError(t, err)
	assert.JSONEq(t, `{"id": "root", "token": "dstok",
		"_r": {"a": ["vi","vt"], "d": {"docs": ["vq"]}, "r": {"docs": {"documents": ["ir","ur"]}}}}`, string(actor))
	assert.Zero(t, got.Issued.Nanosecond(), "with only t, it counts as made at the start of that second")
}

func TestCapShortensTheActorsLifeButNotTheCredentials(t *testing.T) {
	c := token.NewCodec(signer(t, testkit.Secret))
	text, err := c.Create(7, now, time.Hour, nil)
	require.NoError(t, err)
	got, err := c.Verify(text, now, time.Minute)
	require.NoError(t, err)
	assert.Equal(t, permissions.Actor{"id": int64(7), "token": "dstok", "token_expires": now.Unix() + 60}, got.Actor)
	assert.Equal(t, now.Unix()+3600, got.Expires.Unix(), "a revocation must outlast a cap that may be lifted")
	assert.True(t, got.Issued.Equal(now))
}

func TestEmptyRestrictionsSurvive(t *testing.T) {
	c := token.NewCodec(signer(t, testkit.Secret))
	text, err := c.Create("ann", now, 0, &permissions.Restrictions{})
	require.NoError(t, err)
	got, err := c.Verify(text, now, 0)
	require.NoError(t, err)
	assert.Equal(t, map[string]any{}, got.Actor["_r"])
}

func TestVerifyRefusesOddPayloads(t *testing.T) {
	s := signer(t, testkit.Secret)
	for payload, want := range map[string]string{
		`{"t":1790000000}`:                                   "no actor",
		`{"a":"","t":1790000000}`:                            "no actor",
		`{"a":["root"],"t":1790000000}`:                      "no actor",
		`{"a":"ann","t":1.5}`:                                "time of creation",
		`{"a":"ann","t":9223372036854775807}`:                "time of creation",
		`{"a":"ann","t":1790000000,"d":9223372036854775807}`: "duration",
		`{"a":"ann","t":1790000000,"d":-1}`:                  "duration",
		`{"a":"ann","t":1789999999,"d":0}`:                   "expired",
	} {
		signed, err := s.Encode("token", json.RawMessage(payload))
		require.NoError(t, err)
		_, err = token.NewCodec(s).Verify(token.Prefix+signed, now, 0)
		assert.ErrorContains(t, err, want, payload)
	}
}

func TestCreateRefusesBadInput(t *testing.T) {
	c := token.NewCodec(signer(t, testkit.Secret))
	for _, id := range []any{nil, "", 1.5, true, []string{"root"}} {
		_, err := c.Create(id, now, 0, nil)
		assert.ErrorContains(t, err, "the id")
	}
	_, err := c.Create("ann", now, -1, nil)
	assert.ErrorContains(t, err, "negative")

	var many permissions.Restrictions
	for range 2000 {
		require.NoError(t, many.Add("vt", rand.Text()))
	}
	_, err = c.Create("ann", now, 0, &many)
	assert.ErrorContains(t, err, "limit of 16 KiB")
}

func TestOlderSecretStillVerifies(t *testing.T) {
	old, fresh := signer(t, "old"), signer(t, "new")
	text, err := token.NewCodec(old).Create("ann", now, 0, nil)
	require.NoError(t, err)
	_, err = token.NewCodec(fresh, old).Verify(text, now, 0)
	require.NoError(t, err)
	_, err = token.NewCodec(fresh).Verify(text, now, 0)
	assert.ErrorContains(t, err, "bad signature")
}
